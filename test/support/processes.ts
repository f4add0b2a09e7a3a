import { readdirSync, readFileSync } from 'node:fs';

function status(pid) {
  try {
    const [state, parent] = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /, '')
      .split(' ');
    return { state, parent: Number(parent) };
  } catch {
    return { state: 'Z' };
  }
}

export const isAlive = (pid) => status(pid).state !== 'Z';

/** Oldest first. */
export const childrenOf = (parent) =>
  readdirSync('/proc')
    .map(Number)
    .filter((pid) => pid > 0 && status(pid).parent === parent)
    .sort((a, b) => a - b);

/** Signals a service that a test started, and the processes that it has forked. */
export function signalFamily(pid, signal) {
  for (const each of [pid, ...childrenOf(pid)].filter(isAlive)) process.kill(each, signal);
}
