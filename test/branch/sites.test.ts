import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'dotenv';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { scratch, vmgate } from '../support/command.js';
import { Phone } from '../support/phone.js';
import { startStandalone } from '../support/standalone.js';
import { NEW_PIN, PASSWORD, PIN } from '../support/stores.js';

async function site(home, args = []) {
  const running = await startStandalone(home, { args });
  const command = (words, input?) => vmgate(words.split(' '), { VMGATE_HOME: home }, { input });
  const sql = async (text) => {
    const client = new pg.Client(parse(readFileSync(join(home, 'vmgate.env'))).DATABASE_URL);
    await client.connect();
    return client.query(text).finally(() => client.end());
  };
  const call = async (pin, from = '2001') => {
    const phone = await Phone.dial(running.sipPort, '8500', from);
    onTestFinished(phone.hangUp);
    await phone.answer('enter-pin', `${pin}#`);
    return phone;
  };
  return Object.assign(running, { command, sql, call });
}

test('two full stacks: the branch signs in without its centre, and gets a new PIN at the next cycle', {
  timeout: 240_000,
}, async () => {
  const centreHome = join(scratch(), 'centre');
  let [centre, branch] = await Promise.all([site(centreHome), site(join(scratch(), 'branch'), ['--branch'])]);
  await branch.command('password set admin --permanent', PASSWORD);
  const oneTime = /PIN (\d+)/.exec(centre.stdout)[1];
  await centre.sql(`INSERT INTO vmgate.users (extension, needs_enrollment) VALUES ('2001', false)`);
  await centre.command('pin set 2001 --permanent', PIN);
  await centre.command(`branch add north --url http://127.0.0.1:${branch.httpPort} --username admin`, PASSWORD);
  await centre.command('branch assign north 1001 2001');
  expect(await centre.command('branch provision north')).toMatchObject({
    code: 0,
    stdout: 'north is up to date. Users: 2.\n',
  });

  centre.child.kill('SIGINT');
  await centre.exited;
  const [surviving, newcomer] = await Promise.all([branch.call(PIN), branch.call(oneTime, '1001')]);
  await surviving.answer('menu', '4');
  await surviving.hear('change-at-centre');
  await surviving.answer('menu', '1');
  await surviving.hear('vm-youhave');
  expect(await newcomer.hearToEnd()).toEqual(['enter-pin', 'must-change', 'change-at-centre', 'goodbye']);

  centre = await site(centreHome);
  const changing = await centre.call(PIN);
  await changing.answer('menu', `4${NEW_PIN}#${NEW_PIN}#`);
  await changing.hear('changed');
  await Promise.all([(await branch.call(PIN)).hear('menu'), (await branch.call(NEW_PIN)).hear('incorrect')]);
  expect((await centre.command('branch list')).stdout).toMatch(/north +http\S+ +2 +\S+ \S+ +yes/);

  await centre.command('branch provision north');
  await Promise.all([(await branch.call(PIN)).hear('incorrect'), (await branch.call(NEW_PIN)).hear('menu')]);
  const { rows } = await centre.sql(
    `SELECT event FROM vmgate.audit_events WHERE extension = '2001' AND detail ->> 'branch' = 'north' AND interface = 'phone' ORDER BY 1`,
  );
  expect(rows.map(({ event }) => event)).toEqual(['sign_in_failed', 'sign_in_ok', 'sign_in_ok']);
});
