/** Chooses the recordings that say a prompt in a caller's language. */
import type { Sound } from './line.js';
import { isPrompt, PROMPTS, type Prompt, soundOf } from './prompts.js';
import type { SiteRecordings } from './voicemail-settings.js';

export interface Voice {
  /** As Asterisk has it, such as `es` or `fr_CA`. */
  readonly language: string;
  /** In English too, use Asterisk's own recordings wherever one means the same. */
  readonly prefersStock: boolean;
  /** By `PROMPT_SOUNDS`, or by the site's `voicemail.conf`. Asterisk looks for each in the language, and then in English. */
  readonly replaced: SiteRecordings;
  /** The sounds that the site has in this language. Null if that is not known. */
  readonly installed: ReadonlySet<string> | null;
}

export interface Playlist {
  /** In ARI's form, such as `sound:beep` or `number:6`. */
  readonly media: string[];
  /** The language that Asterisk is to play them in. */
  readonly language: string;
}

export const baseOf = (language: string): string => language.toLowerCase().replace(/[_-].*/, '');
export const isEnglish = (language: string): boolean => ['en', ''].includes(baseOf(language));

/** `form` is a plural form. */
function translated(prompt: Prompt, language: string, form?: string): string | undefined {
  const base = baseOf(language);
  const suffix = form ? `-${form}` : '';
  return PROMPTS[prompt].translations?.[base + suffix] && `vmgate/${base}/${prompt}${suffix}`;
}

export interface Choice {
  readonly sounds: readonly string[];
  /** `vague` is a stand-in, and `english` is all that there is. */
  readonly is: 'right' | 'vague' | 'english';
}

/** The site's own recording comes first, then vmgate's translation, then Asterisk's recordings. */
export function recordingsOf(prompt: Prompt, { language, prefersStock, replaced, installed }: Voice): Choice {
  const { stock, same, standIn } = PROMPTS[prompt];
  const english = (prefersStock && !replaced[prompt] && same) || [soundOf(prompt, replaced)];
  if (isEnglish(language) || replaced[prompt]) return { sounds: english, is: 'right' };

  const has = (sounds: readonly string[]): boolean => sounds.every((sound) => installed?.has(sound) ?? true);
  const own = installed?.has(`vmgate/${prompt}`) ? `vmgate/${prompt}` : undefined;
  const stocks = stock ? [stock] : same;
  if (own) return { sounds: [own], is: 'right' };
  if (stocks && installed && has(stocks)) return { sounds: stocks, is: 'right' };
  const translation = translated(prompt, language);
  if (translation) return { sounds: [translation], is: 'right' };
  if (stocks && has(stocks)) return { sounds: stocks, is: 'right' };
  return standIn && has([standIn]) ? { sounds: [standIn], is: 'vague' } : { sounds: english, is: 'english' };
}

/** "In 1 day" is one recording where the number would have the wrong gender or case, and Russian has three words for "days". */
function expiryIn(days: number, voice: Voice): string[] | null {
  const { language } = voice;
  const opening = translated('expires-in', language);
  if (!opening || recordingsOf('expires-in', voice).sounds[0] !== opening) return null;
  const whole = days === 1 && translated('expires-in', language, 'one');
  if (whole) return [`sound:${whole}`];
  const form = new Intl.PluralRules(baseOf(language)).select(days);
  const word =
    (form === 'one' && translated('day', language)) ||
    translated('days', language, form) ||
    translated('days', language);
  return [`sound:${opening}`, `number:${days}`, `sound:${word}`];
}

export function playlistOf(sounds: readonly Sound[], voice: Voice): Playlist {
  const [first, days] = sounds;
  const expiry = first === 'expires-in' && typeof days === 'number' && expiryIn(days, voice);
  if (expiry) return { media: expiry, language: voice.language };

  const media: string[] = [];
  let { language } = voice;
  let before: Choice['is'] = 'right';
  for (const sound of sounds) {
    if (typeof sound === 'object') media.push(`recording:${sound.name}`);
    else if (typeof sound === 'string' && !isPrompt(sound)) {
      if (voice.replaced[sound]) media.push(`sound:${voice.replaced[sound]}`);
    } else if (typeof sound === 'string') {
      const choice = recordingsOf(sound, voice);
      media.push(...choice.sounds.map((name) => `sound:${name}`));
      before = choice.is;
    } else if (before !== 'vague') {
      // A number is part of the sentence before it: dropped with a stand-in, and in English after English.
      media.push(`number:${sound}`);
      if (before === 'english') language = 'en';
    }
  }
  return { media, language };
}
