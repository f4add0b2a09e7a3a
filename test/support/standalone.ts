import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort } from '../../src/programs/ports.js';
import { launch } from './command.js';
import { until } from './until.js';

/** Runs `vmgate standalone` until the test ends, and resolves once it takes calls. */
export async function startStandalone(home, { args = [], env = {}, ...options } = {}) {
  const [sipPort, httpPort] = [await freePort(), await freePort()];
  const running = launch(
    ['standalone', ...args],
    { VMGATE_HOME: home, SIP_PORT: sipPort, HTTP_PORT: httpPort, ...env },
    options,
  );
  onTestFinished(async () => {
    running.child.kill('SIGINT');
    await running.exited;
  });
  const ready = () => existsSync(join(home, 'vmgate.env')) && running.stdout.includes('Ctrl-C');
  await until(() => running.child.exitCode !== null || ready(), 'standalone to start', 90_000);
  if (!ready()) throw new Error(`standalone did not start: ${running.stderr}`);
  return Object.assign(running, { sipPort, httpPort });
}
