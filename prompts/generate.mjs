// Synthesises the prompts that have no stock recording, and their translations: all, or those of the prompts named.
// Needs Debian's festival, festvox-us-slt-hts, festvox-ru, sox and, from non-free, libttspico-utils.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The mean level of Asterisk's own voicemail prompts, so that the voice does not jump in volume between them. */
const TARGET_RMS_DB = -19;
const TRIM = ['silence', '1', '0.01', '0.3%'];
const BAND = ['gain', '-6', 'highpass', '200', 'rate', '8000'];

const festival = (voice) => (input, file) =>
  execFileSync('text2wave', ['-eval', `(voice_${voice})`, '-o', file], { input });
const pico = (voice) => (text, file) => execFileSync('pico2wave', ['-l', voice, '-w', file, text]);
const VOICES = {
  en: festival('cmu_us_slt_arctic_hts'),
  ru: festival('msu_ru_nsh_clunits'),
  es: pico('es-ES'),
  fr: pico('fr-FR'),
  it: pico('it-IT'),
  de: pico('de-DE'),
};

const here = fileURLToPath(new URL('.', import.meta.url));
const manifest = JSON.parse(readFileSync(join(here, 'manifest.json'), 'utf8'));
const scratch = mkdtempSync(join(tmpdir(), 'vmgate-prompts-'));
const [spoken, trimmed] = [join(scratch, 'spoken.wav'), join(scratch, 'trimmed.wav')];

function synthesise(language, text, name) {
  const file = join(here, 'audio', `${name}.wav`);
  mkdirSync(dirname(file), { recursive: true });
  // In capitals, the synthesiser would spell it out.
  VOICES[language](text.replaceAll('PIN', 'pin'), spoken);
  execFileSync('sox', ['-D', spoken, '-c', '1', '-b', '16', trimmed, ...BAND, ...TRIM, 'reverse', ...TRIM, 'reverse']);
  const rms = Number(/RMS lev dB\s+(\S+)/.exec(spawnSync('sox', [trimmed, '-n', 'stats']).stderr)[1]);
  execFileSync('sox', ['-D', trimmed, file, 'gain', '-l', String(TARGET_RMS_DB - rms), 'pad', '0', '0.15']);
  console.log(name);
}

try {
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(manifest)) {
    const { text, stock, translations = {} } = manifest[name];
    if (!stock) synthesise('en', text, name);
    for (const [key, translation] of Object.entries(translations)) {
      const [language, form] = key.split('-');
      synthesise(language, translation, `${language}/${name}${form ? `-${form}` : ''}`);
    }
  }
} finally {
  rmSync(scratch, { recursive: true });
}
