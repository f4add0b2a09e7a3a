import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

type Manifest = typeof import('../../prompts/manifest.json');
export type Prompt = keyof Manifest;

export const PROMPT_AUDIO_FOLDER = fileURLToPath(new URL('../../prompts/audio', import.meta.url));

/** Each prompt's text and, where Asterisk ships a recording that says it, that recording's name. */
export const PROMPTS: Readonly<Record<Prompt, { readonly text: string; readonly stock?: string }>> = JSON.parse(
  readFileSync(new URL('../../prompts/manifest.json', import.meta.url), 'utf8'),
);

export const isPrompt = (name: string): name is Prompt => Object.hasOwn(PROMPTS, name);

/** A site's own sounds, by the prompt that each replaces. */
export type PromptSounds = Readonly<Partial<Record<Prompt, string>>>;

/** The name by which Asterisk finds a prompt's audio. */
export const soundOf = (prompt: Prompt, replaced: PromptSounds): string =>
  replaced[prompt] ?? PROMPTS[prompt].stock ?? `vmgate/${prompt}`;

/** What Asterisk says by itself when no vmgate is there to speak. */
export const OUTAGE_WORDS: readonly Prompt[] = ['unavailable', 'try-later', 'goodbye'];
