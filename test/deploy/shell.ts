import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Runs a program to its end. `output` holds both of its streams. */
export async function attempt([file, ...args], { input = '', ...options } = {}) {
  const child = spawn(file, args, options);
  const result = { stdout: '', output: '' };
  child.stdin.on('error', () => {}).end(input);
  child.stdout.setEncoding('utf8').on('data', (text) => {
    result.stdout += text;
    result.output += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => {
    result.output += text;
  });
  const [code] = await once(child, 'close');
  return { code, ...result };
}

/** As `attempt`, for a program that must succeed. Resolves to its standard output. */
export async function must(command, options?) {
  const { code, stdout, output } = await attempt(command, options);
  if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}:\n${output.slice(-6000)}`);
  return stdout.trim();
}

export const podman = (...args) => must(['podman', ...args]);

const ownLimit = async (flag) => Math.min(Number(await must(['bash', '-c', `ulimit -H ${flag}`])) || Infinity, 16_384);

/** podman's own defaults are higher than some machines allow. */
export const LIMITS = [`nofile=${await ownLimit('-n')}`, `nproc=${await ownLimit('-u')}`];
