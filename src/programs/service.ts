import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, createReadStream, fstatSync, openSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { environmentOf, findOnPath, type Program } from './program.js';

const START_MS = 60_000;
const STOP_MS = 10_000;
const POLL_MS = 50;

export interface ServiceOptions {
  readonly name: string;
  readonly program: Program;
  /** Goes before the command: what changes the user that it runs as. */
  readonly wrapper?: readonly string[];
  readonly logFile: string;
  readonly stopSignal?: NodeJS.Signals;
  /** `output` is what the process has printed so far. */
  isReady(output: string): Promise<boolean>;
}

/** One server process that vmgate starts and stops. */
export class Service {
  /** Is told when the process ends without having been asked to. */
  onCrash: () => void = () => {};
  private child: ChildProcess | undefined;
  private exited: Promise<unknown> = Promise.resolve();

  constructor(private readonly options: ServiceOptions) {}

  get name(): string {
    return this.options.name;
  }

  get pid(): number | undefined {
    return this.child?.pid;
  }

  async start(): Promise<void> {
    const { name, program, wrapper = [], logFile, stopSignal = 'SIGTERM' } = this.options;
    // With this the kernel stops the service even if vmgate itself is killed.
    const setpriv = findOnPath('setpriv');
    const tether = setpriv ? [setpriv, '--pdeathsig', stopSignal.replace('SIG', ''), '--'] : [];
    const [file = '', ...args] = [...wrapper, ...tether, ...program.command];
    const log = openSync(logFile, 'a', 0o600);
    const earlier = fstatSync(log).size;
    // Detached, so that Ctrl-C reaches vmgate alone, which stops things in order.
    const child = spawn(file, args, {
      env: environmentOf(program),
      cwd: '/',
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    const output = (): Promise<string> => text(createReadStream(logFile, { start: earlier }));

    let ready = false;
    this.child = child;
    this.exited = new Promise((resolve) => child.once('exit', resolve).once('error', resolve)).then(() => {
      if (this.child !== child) return;
      this.child = undefined;
      if (ready) this.onCrash();
    });

    for (const deadline = Date.now() + START_MS; this.child === child && Date.now() < deadline; await delay(POLL_MS)) {
      ready = await this.options.isReady(await output()).catch(() => false);
      if (ready) return;
    }
    await this.stop();
    const lastLines = (await output()).trimEnd().split('\n').slice(-10).join('\n');
    throw new Error(`${name} did not start. The end of ${logFile}:\n${lastLines}`);
  }

  async stop(signal: NodeJS.Signals = this.options.stopSignal ?? 'SIGTERM'): Promise<void> {
    const { child } = this;
    this.child = undefined;
    child?.kill(signal);
    const force = setTimeout(() => child?.kill('SIGKILL'), STOP_MS);
    await this.exited;
    clearTimeout(force);
  }
}
