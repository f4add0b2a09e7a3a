import type { Probe } from '../ari/inspection.js';
import { isPrompt, PROMPTS, type PromptSounds, soundOf } from '../call/prompts.js';

const OTHER_SOUNDS = ['auth-thankyou', 'beep', 'digits/1', 'silence/4', 'silence/5'];

/** The sounds that a call could meet, and that this Asterisk cannot play. */
export async function missingSounds(probe: Probe, replaced: PromptSounds): Promise<string[]> {
  const prompts = Object.keys(PROMPTS).filter(isPrompt);
  const missing: string[] = [];
  for (const sound of [...prompts.map((prompt) => soundOf(prompt, replaced)), ...OTHER_SOUNDS])
    if (!(await probe.canPlay(sound))) missing.push(sound);
  return missing;
}
