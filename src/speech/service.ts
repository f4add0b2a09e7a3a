/** A transcription service with OpenAI's API. No error here quotes its answer, which may hold a PIN. */
import { wavOf } from '../call/audio.js';
import type { Transcribe } from './utterance.js';

export interface TranscriptionService {
  readonly url: string;
  readonly model: string;
  readonly apiKey?: string;
}

const DEADLINE_MS = 4000;
const WORDS = ['zero', 'one', 'two', 'three', 'four', 'five', 'six', 'seven', 'eight', 'nine'];

/** Null if the text says anything but digits. */
export function digitsIn(text: string): string | null {
  const words = text
    .toLowerCase()
    .split(/[\s,.!?()-]+/)
    .filter(Boolean);
  const digits = words.map((word) => (/^\d+$/.test(word) ? word : WORDS.indexOf(/^oh?$/.test(word) ? 'zero' : word)));
  return digits.includes(-1) ? null : digits.join('');
}

export function transcriberAt({ url, model, apiKey }: TranscriptionService): Transcribe {
  return async (audio) => {
    const body = new FormData();
    body.set('file', new Blob([new Uint8Array(wavOf(audio, 16_000))], { type: 'audio/wav' }), 'speech.wav');
    for (const [name, value] of Object.entries({ model, language: 'en', response_format: 'json', temperature: '0' }))
      body.set(name, value);
    const headers: Record<string, string> = apiKey ? { authorization: `Bearer ${apiKey}` } : {};
    const signal = AbortSignal.timeout(DEADLINE_MS);
    const response = await fetch(url, { method: 'POST', body, headers, signal, redirect: 'error' }).catch(
      ({ cause }: { cause?: NodeJS.ErrnoException }) => {
        throw new Error(
          signal.aborted
            ? 'the service did not answer in time'
            : `the service cannot be reached (${cause?.code ?? cause?.message})`,
        );
      },
    );
    if (!response.ok) throw new Error(`the service answered ${response.status}`);
    const answer = (await response.json().catch(() => null)) as { text?: unknown } | null;
    if (typeof answer?.text !== 'string') throw new Error('the service did not answer with JSON that has a text');
    return digitsIn(answer.text);
  };
}
