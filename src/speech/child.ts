/** The program that a recognising process runs. It ends at its first fault, or when the server goes. */
import { loadDetector } from './detector.js';
import type { Request, Setup, WorkerReport } from './messages.js';
import { loadMoonshine } from './moonshine.js';
import { loadOnnx } from './onnx.js';
import { transcriberAt } from './service.js';
import { type Transcribe, Utterance } from './utterance.js';

const ALIVE_MS = 250;

const report = (message: WorkerReport): void => void process.send?.(message);
const fail = (error: Error): void => void process.send?.({ is: 'failed', cause: error.message }, () => process.exit(1));

async function serve({ folders, service }: Setup): Promise<void> {
  const onnx = await loadOnnx(folders.runtime);
  const newDetector = await loadDetector(onnx, folders.detector);
  const recognise = service ? transcriberAt(service) : await loadMoonshine(onnx, folders.moonshine);
  // This shows that it works, and spares the first caller the slow first run.
  await recognise(new Int16Array(8000));
  // No timer runs between one caller's transcription and the next, and on a busy machine a few in a row would look like a stall.
  const transcribe: Transcribe = (audio) => recognise(audio).finally(() => report({ is: 'alive' }));

  const utterances = new Map<number, Utterance>();
  process.on('message', (request: Request) => {
    if (request.is === 'set up') return;
    const { id } = request;
    if (request.is === 'audio') utterances.get(id)?.hear(request.audio).catch(fail);
    else if (request.is === 'question ended') utterances.get(id)?.questionEnded();
    else if (request.is === 'start') {
      const onSpeech = (): void => report({ is: 'speech', id });
      const onEnd = (digits: string | null): void => report({ is: 'heard', id, digits });
      utterances.set(id, new Utterance({ detect: newDetector(), transcribe, enough: request.enough, onSpeech, onEnd }));
    } else {
      utterances.get(id)?.stop();
      utterances.delete(id);
    }
  });
  setInterval(() => report({ is: 'alive' }), ALIVE_MS);
}

process.once('message', (setup: Setup) => serve(setup).catch(fail)).on('disconnect', () => process.exit());
