/** What processes have used, from /proc. */
import { readdirSync, readFileSync } from 'node:fs';

const MS_PER_TICK = 10;

/** Null if it has ended. */
function statOf(pid) {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ')
      .map(Number);
    const [own, ofEndedChildren] = [11, 13].map((at) => (fields[at] + fields[at + 1]) * MS_PER_TICK);
    return { pid: Number(pid), parent: fields[1], own, ofEndedChildren };
  } catch {
    return null;
  }
}

export const cpuMs = (pid) => statOf(pid).own;

/** Of a process and all that it has started. */
export function familyCpuMs(pid) {
  const all = readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && statOf(name)) || []);
  const total = ({ pid, own, ofEndedChildren }) =>
    all.filter(({ parent }) => parent === pid).reduce((sum, child) => sum + total(child), own + ofEndedChildren);
  return total(statOf(pid));
}

/** `VmHWM` is the most that it has had. */
export const residentMb = (pid, which = 'VmRSS') =>
  Number(new RegExp(`${which}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
