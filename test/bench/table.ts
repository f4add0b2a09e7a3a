/** What following a realtime table of 20,000 rows costs. It has a PBX of its own. */
import { rmSync, writeFileSync } from 'node:fs';
import { DebianPbx } from '../support/debian-pbx.js';
import { until } from '../support/until.js';
import { fixed, note, target } from './report.js';
import { cpuMs, residentMb } from './usage.js';

const ROWS = 20_000;
const TENANTS = 20;
const PATIENCE_MS = 300_000;

const TABLE = `
  CREATE TABLE public.boxes (uniqueid serial PRIMARY KEY, context text, mailbox text, password text, fullname text, email text);
  CREATE INDEX ON public.boxes (context);
  CREATE INDEX ON public.boxes (mailbox, context);
  INSERT INTO public.boxes (context, mailbox, password) VALUES ('default', '1', '739154')`;
/** Their hashes are copies, as none of them signs in. */
const FILL = `
  SET LOCAL enable_seqscan = off;
  INSERT INTO public.boxes (context, mailbox, password, fullname, email)
  SELECT 'tenant' || n % ${TENANTS}, n, '-vmg', 'Sam Sample', n || '@example.com' FROM generate_series(100001, ${100_000 + ROWS - 1}) n;
  INSERT INTO vmgate.users (extension, mailbox_context, first_name, last_name, email, mailbox_in_pbx)
  SELECT mailbox, context, 'Sam', 'Sample', email, true FROM public.boxes WHERE context <> 'default';
  INSERT INTO vmgate._secrets (user_id, kind, hash)
  SELECT id, 'pin', (SELECT hash FROM vmgate._secrets LIMIT 1) FROM vmgate.users WHERE mailbox_context <> 'default'`;

export async function table() {
  const pbx = new DebianPbx();
  try {
    await pbx.start({ 'extconfig.conf': 'voicemail => pgsql,vmgate,public.boxes\n' }, () => {
      for (const sample of ['extensions.ael', 'extensions.lua']) rmSync(pbx.path(sample));
      writeFileSync(pbx.path('voicemail.conf'), '[general]\n');
      pbx.connectToPostgres();
      return pbx.sql(TABLE);
    });
    await pbx.launchNode();
    const { code, stderr } = await pbx.adopt();
    if (code !== 0) throw new Error(stderr);
    await pbx.sql(FILL);
    await pbx.sql('ANALYZE');
    await measure(pbx);
  } finally {
    await pbx.stop();
  }
}

async function measure(pbx) {
  const follower = pbx.launchFollower();
  const comparisons = `SELECT compared_at::text FROM vmgate._pbxs`;
  await until(() => follower.stdout.includes('in step'), 'the first comparison', PATIENCE_MS);
  await pbx.sql('VACUUM ANALYZE');
  const now = () => [performance.now(), cpuMs(follower.child.pid), cpuMs(pbx.service.pid)];
  const edit = async (assignment, isDone) => {
    const [before, last] = [now(), await pbx.value(comparisons)];
    await pbx.sql(`UPDATE public.boxes SET ${assignment} WHERE mailbox = '1'`);
    await until(async () => (await pbx.value(comparisons)) !== last && isDone(), 'the edit', PATIENCE_MS);
    return now().map((value, index) => (value - before[index]) / 1000);
  };
  const hasGone = async () => (await pbx.value(`SELECT password FROM public.boxes WHERE mailbox = '1'`)) === '-vmg';
  const typed = [];
  for (const pin of ['517382', '612394', '960273']) typed.push(await edit(`password = '${pin}'`, hasGone));
  const [seconds, ours, asterisks] = typed.sort((a, b) => a[0] - b[0])[1];
  target(seconds <= 5, `a typed PIN is taken, and gone from the table, in ${fixed(seconds)} s (the median of three)`);
  note(`that comparison takes ${fixed(ours)} s of the follower's CPU, and ${fixed(asterisks)} s of Asterisk's`);

  const [waited, ...all] = await edit(`fullname = 'Pat Jones'`, () => true);
  const [idle, idleAsterisk] = [all[0] - ours, all[1] - asterisks].map((cpu) => (100 * cpu) / (waited - seconds));
  note(`a new name is followed in ${fixed(waited)} s at worst`);
  target(idle < 1, `meanwhile the follower uses ${fixed(idle)}% of a core, and Asterisk ${fixed(idleAsterisk)}%`);
  note(`the follower has ${fixed(residentMb(follower.child.pid), 0)} MB resident just after a comparison`);
}
