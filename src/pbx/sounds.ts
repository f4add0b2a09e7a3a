import type { Probe } from '../ari/inspection.js';
import { installedIn } from '../ari/sound-index.js';
import { isPrompt, PROMPTS, type Prompt, type PromptSounds } from '../call/prompts.js';
import { isEnglish, playlistOf, recordingsOf } from '../call/voice.js';

const OTHER_SOUNDS = ['auth-thankyou', 'beep', 'digits/1', 'silence/4', 'silence/5'];
/** Between them they need every plural form. */
const DAYS = [1, 2, 5];

export interface LanguageCheck {
  readonly language: string;
  /** The sounds that a call could meet, and that Asterisk cannot play. */
  readonly missing: readonly string[];
  /** The prompts that it would say in English. */
  readonly inEnglish: readonly Prompt[];
}

/** Tries every prompt in each language for which this Asterisk has voicemail's sounds. */
export async function checkSounds(probe: Probe, replaced: PromptSounds): Promise<LanguageCheck[]> {
  const all = await probe.sounds();
  // Debian keeps each voice in a folder such as es_MX_f_Allison, and links the language's name to it.
  const found = [...(all ?? [])].flatMap(([name, sounds]) =>
    sounds.has('vm-password') && !/_[fm]_/.test(name) ? [name] : [],
  );
  const prompts = Object.keys(PROMPTS).filter(isPrompt);
  const checks: LanguageCheck[] = [];
  for (const language of found.length > 0 ? found.sort() : ['en']) {
    const voice = {
      language,
      replaced,
      installed: isEnglish(language) ? null : installedIn(all, language),
      prefersStock: false,
    };
    const spoken = prompts.filter(
      (prompt) => isEnglish(language) || (prompt !== 'day' && !PROMPTS[prompt].englishOnly),
    );
    const media = [
      ...[false, true].flatMap(
        (prefersStock) =>
          playlistOf(
            spoken.filter((each) => each !== 'expires-in'),
            { ...voice, prefersStock },
          ).media,
      ),
      ...DAYS.flatMap((days) => playlistOf(['expires-in', days, 'days'], voice).media),
    ];
    const missing: string[] = [];
    for (const sound of new Set([...media.flatMap((each) => /^sound:(.*)/.exec(each)?.[1] ?? []), ...OTHER_SOUNDS]))
      if (!(await probe.canPlay(sound, language))) missing.push(sound);
    checks.push({
      language,
      missing,
      inEnglish: spoken.filter((prompt) => recordingsOf(prompt, voice).is === 'english'),
    });
  }
  return checks;
}
