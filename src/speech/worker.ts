import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Heard, Recognition } from '../call/speech.js';
import type { Request, Setup, WorkerReport } from './messages.js';

/** After this long without a word from the process its callers are asked for keys, and later it is replaced. */
const SLOW_MS = 5000;
const STUCK_MS = 60_000;
/** Loading the models takes seconds of CPU, which a busy machine spreads over minutes. */
const START_MS = 300_000;
/** Past the longest prompt, wait and utterance together. */
const RECOGNITION_MS = 45_000;

interface Open {
  readonly began: AbortController;
  end(heard: Heard): void;
}

/** One recognising process, from the server's side. */
export class Worker {
  /** Resolves, with the cause, when the process has ended. */
  readonly ended: Promise<string>;
  state: 'starting' | 'ready' | 'slow' | 'ended' = 'starting';
  private readonly child: ChildProcess;
  private readonly open = new Map<number, Open>();
  private lastId = 0;
  private cause: string | undefined;
  private readonly slow = setTimeout(() => this.state === 'ready' && this.dropCallers('slow'), SLOW_MS);
  private stuck = setTimeout(() => this.kill('the recogniser did not start'), START_MS);

  constructor(
    setup: Setup,
    private readonly onState: (state: Worker['state']) => void,
  ) {
    // It gets none of vmgate's secrets, and nothing that it prints is kept.
    this.child = fork(new URL('child.js', import.meta.url), {
      env: { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS },
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.child.on('error', () => {}).on('message', (report: WorkerReport) => this.receive(report));
    this.send({ is: 'set up', ...setup });
    this.ended = once(this.child, 'close')
      .then(
        ([code, signal]) => `the recogniser ended (${signal ?? code})`,
        (error: Error) => error.message,
      )
      .then((cause) => {
        clearTimeout(this.slow);
        clearTimeout(this.stuck);
        this.dropCallers('ended');
        return this.cause ?? cause;
      });
  }

  get load(): number {
    return this.open.size;
  }

  start(enough: number): Recognition {
    const id = ++this.lastId;
    const began = new AbortController();
    const result = new Promise<Heard>((resolve) => {
      const deadline = setTimeout(() => end({ is: 'unclear' }), RECOGNITION_MS);
      const end = (heard: Heard): void => {
        clearTimeout(deadline);
        this.open.delete(id);
        this.send({ is: 'stop', id });
        resolve(heard);
      };
      this.open.set(id, { began, end });
    });
    this.send({ is: 'start', id, enough });
    return {
      began: began.signal,
      result,
      hear: (audio) => this.open.has(id) && this.send({ is: 'audio', id, audio }),
      questionEnded: () => this.send({ is: 'question ended', id }),
      stop: () => this.open.get(id)?.end({ is: 'unavailable' }),
    };
  }

  kill(cause: string): void {
    this.cause ??= cause;
    this.child.kill('SIGKILL');
  }

  private receive(report: WorkerReport): void {
    if (report.is === 'failed') this.kill(report.cause);
    else if (report.is === 'speech') this.open.get(report.id)?.began.abort();
    else if (report.is === 'heard')
      this.open.get(report.id)?.end(report.digits ? { is: 'digits', digits: report.digits } : { is: 'unclear' });
    else {
      this.slow.refresh();
      clearTimeout(this.stuck);
      this.stuck = setTimeout(() => this.kill('the recogniser stopped answering'), STUCK_MS);
      if (this.state !== 'ready') this.enter('ready');
    }
  }

  private dropCallers(state: 'slow' | 'ended'): void {
    this.enter(state);
    for (const { end } of [...this.open.values()]) end({ is: 'unavailable' });
  }

  private enter(state: Worker['state']): void {
    this.state = state;
    this.onState(state);
  }

  private send(request: Request): void {
    if (this.child.connected) this.child.send(request, () => {});
  }
}
