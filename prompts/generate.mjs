// Synthesises the prompts that have no stock recording: all of them, or those named as arguments.
// Needs Debian's festival, festvox-us-slt-hts and sox.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The mean level of Asterisk's own voicemail prompts, so that the voice does not jump in volume between them. */
const TARGET_RMS_DB = -19;
const TRIM = ['silence', '1', '0.01', '0.3%'];

const here = fileURLToPath(new URL('.', import.meta.url));
const manifest = JSON.parse(readFileSync(join(here, 'manifest.json'), 'utf8'));
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(manifest);
const scratch = mkdtempSync(join(tmpdir(), 'vmgate-prompts-'));
const [spoken, trimmed] = [join(scratch, 'spoken.wav'), join(scratch, 'trimmed.wav')];

try {
  for (const name of names.filter((each) => !manifest[each].stock)) {
    // In capitals, the synthesiser would spell it out.
    const input = manifest[name].text.replaceAll('PIN', 'pin');
    execFileSync('text2wave', ['-eval', '(voice_cmu_us_slt_arctic_hts)', '-o', spoken], { input });
    const band = ['gain', '-6', 'highpass', '200', 'rate', '8000'];
    execFileSync('sox', [
      '-D',
      spoken,
      '-c',
      '1',
      '-b',
      '16',
      trimmed,
      ...band,
      ...TRIM,
      'reverse',
      ...TRIM,
      'reverse',
    ]);
    const rms = Number(/RMS lev dB\s+(\S+)/.exec(spawnSync('sox', [trimmed, '-n', 'stats']).stderr)[1]);
    const level = ['gain', '-l', String(TARGET_RMS_DB - rms)];
    execFileSync('sox', ['-D', trimmed, join(here, 'audio', `${name}.wav`), ...level, 'pad', '0', '0.15']);
    console.log(name);
  }
} finally {
  rmSync(scratch, { recursive: true });
}
