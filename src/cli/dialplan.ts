import { OUTAGE_WORDS, type PromptSounds, soundOf } from '../call/prompts.js';
import type { ConfigValues } from '../standalone/templates.js';

/** What `vmgate-dialplan.conf` leaves open. */
export function dialplanValues(apps: readonly string[], replaced: PromptSounds): ConfigValues {
  const sounds = OUTAGE_WORDS.map((prompt) => soundOf(prompt, replaced));
  return { ARI_APPS: apps.join('&'), UNAVAILABLE_SOUNDS: sounds.join('&'), BUSY_SOUNDS: sounds.slice(1).join('&') };
}
