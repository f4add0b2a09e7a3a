import type { SpeechEngine } from '../speech/engine.js';
import type { Core } from './core.js';

/** The check by which `doctor` asks a server about spoken PINs. The answer is `off`, `ready` or a fault. */
export const SPEECH_CHECK = 'speech';

/** Null when spoken PINs are off, and then none of their code is loaded. */
export async function startSpeech({ settings, log }: Core): Promise<SpeechEngine | null> {
  const { SPEECH_ENGINE: url, SPEECH_MODEL: model, SPEECH_API_KEY: apiKey } = settings;
  if (!url) return null;
  const { SpeechEngine } = await import('../speech/engine.js');
  return new SpeechEngine(url === 'embedded' ? null : { url, model, apiKey }, log);
}
