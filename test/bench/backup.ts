import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { launch, scratch } from '../support/command.js';
import { fixed, note, target } from './report.js';

async function measure(site, args) {
  const began = performance.now();
  const command = launch(args, site.env);
  let peakMb = 0;
  const watch = setInterval(() => {
    if (command.child.exitCode !== null) return;
    peakMb =
      Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${command.child.pid}/status`, 'utf8'))?.[1]) / 1024 || peakMb;
  }, 20);
  const code = await command.exited.finally(() => clearInterval(watch));
  if (code !== 0) throw new Error(`${args[0]} failed: ${command.stderr}`);
  note(`${args[0]}: ${fixed((performance.now() - began) / 1000)} s, at most ${fixed(peakMb, 0)} MB resident`);
  return peakMb;
}

export async function backup(site) {
  await site.growTo100k();
  const file = join(scratch(), 'backup');
  const peaks = [];
  for (const more of [0, 900_000]) {
    await site.sql(
      `INSERT INTO vmgate.audit_events (key, user_id, extension, mailbox_context, alias, credential, interface, source, event)
       SELECT gen_random_uuid(), id, extension, mailbox_context, alias, 'pin', 'web', '192.0.2.7', 'sign_in_ok'
       FROM vmgate.users, generate_series(1, $1 / 100000)`,
      more,
    );
    note(`100,000 users and ${await site.value('SELECT count(*) FROM vmgate.audit_events')} audit events`);
    peaks.push(Math.max(await measure(site, ['backup', file]), await measure(site, ['restore', file, '--yes'])));
    note(`the file has ${fixed(statSync(file).size / 2 ** 20, 0)} MB`);
  }
  target(peaks[1] < peaks[0] * 1.2, 'memory does not grow with the audit trail');
}
