import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

type Manifest = typeof import('../../prompts/manifest.json');
export type Prompt = keyof Manifest;

/** Said only where the site has a recording of its own for it. */
export type Aside = 'invalid-pin' | 'try-again';

export const PROMPT_AUDIO_FOLDER = fileURLToPath(new URL('../../prompts/audio', import.meta.url));

export interface PromptText {
  readonly text: string;
  /** The recording of Asterisk's that says it. */
  readonly stock?: string;
  /** Recordings of Asterisk's that mean the same in other words, such as "password" for "PIN". */
  readonly same?: readonly string[];
  /** A recording of Asterisk's that is vaguer, but better than the wrong language. */
  readonly standIn?: string;
  /** It is said only to callers whose language is English. */
  readonly englishOnly?: boolean;
  /** By language, or by language and plural form, as in `ru-few`. */
  readonly translations?: Readonly<Record<string, string>>;
}

export const PROMPTS: Readonly<Record<Prompt, PromptText>> = JSON.parse(
  readFileSync(new URL('../../prompts/manifest.json', import.meta.url), 'utf8'),
);

export const isPrompt = (name: string): name is Prompt => Object.hasOwn(PROMPTS, name);

/** A site's own sounds, by the prompt that each replaces. */
export type PromptSounds = Readonly<Partial<Record<Prompt, string>>>;

/** The name by which Asterisk finds a prompt's audio in English. */
export const soundOf = (prompt: Prompt, replaced: PromptSounds): string =>
  replaced[prompt] ?? PROMPTS[prompt].stock ?? `vmgate/${prompt}`;

/** What Asterisk says by itself when no vmgate is there to speak. */
export const OUTAGE_WORDS: readonly Prompt[] = ['unavailable', 'try-later', 'goodbye'];
