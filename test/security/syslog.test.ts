import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { checkSyslog } from '../../src/doctor/background.js';
import { freePort, isListening } from '../../src/programs/ports.js';
import { withArguments } from '../../src/programs/program.js';
import { Service } from '../../src/programs/service.js';
import { messageOf } from '../../src/syslog/message.js';
import { receiverAt } from '../../src/syslog/receiver.js';
import { serveOn } from '../support/branch.js';
import { certificate } from '../support/certificate.js';
import { scratch } from '../support/command.js';
import { openTransaction } from '../support/open-transaction.js';
import { findSecurityTools } from '../support/programs.js';
import { PASSWORD, PIN, Stores } from '../support/stores.js';
import { startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
const { cert, key } = certificate();
const folder = scratch();
const urls = {};
let rsyslog;
beforeAll(async () => {
  const [plain, secure] = [await freePort(), await freePort()];
  Object.assign(urls, {
    udp: `udp://127.0.0.1:${plain}`,
    tcp: `tcp://127.0.0.1:${plain}`,
    tls: `tls://127.0.0.1:${secure}`,
  });
  writeFileSync(
    join(folder, 'conf'),
    `global(DefaultNetstreamDriverCAFile="${cert}" DefaultNetstreamDriverCertFile="${cert}" DefaultNetstreamDriverKeyFile="${key}")
     module(load="imudp") input(type="imudp" address="127.0.0.1" port="${plain}")
     module(load="imptcp") input(type="imptcp" address="127.0.0.1" port="${plain}")
     module(load="imtcp" StreamDriver.Name="gtls" StreamDriver.Mode="1" StreamDriver.AuthMode="anon")
     input(type="imtcp" address="127.0.0.1" port="${secure}")
     template(name="fields" type="string" string="%protocol-version% %pri-text% %msgid% %msg%\\n")
     if $app-name == "vmgate" then action(type="omfile" file="${folder}/received" template="fields")\n`,
  );
  rsyslog = new Service({
    name: 'rsyslog',
    program: withArguments((await findSecurityTools()).rsyslogd, '-n', '-iNONE', '-f', join(folder, 'conf')),
    logFile: join(folder, 'log'),
    isReady: async () => (await isListening(plain)) && isListening(secure),
  });
  await Promise.all([stores.start(), stores.run(rsyslog)]);
});
afterAll(() => stores.stop());

/** As rsyslog has parsed them. */
const received = () =>
  (existsSync(join(folder, 'received')) ? readFileSync(join(folder, 'received'), 'utf8') : '')
    .split('\n')
    .slice(0, -1)
    .map((line) => /^(.*?) (\{.*)$/.exec(line))
    .map(([, header, json]) => ({ header, ...JSON.parse(json) }));
const send = (url, event, ca = cert) =>
  receiverAt(new URL(url), readFileSync(ca)).send([messageOf({ at: '2026-01-02T03:04:05Z', ...event }, 'pbx')]);

test.each(['udp', 'tcp', 'tls'])('over %s, a user’s text stays in one message', async (reason) => {
  const event = { event: 'sign_in_failed', reason, detail: 'Zoë\n<86>1 - - vmgate - forged - {}' };
  await send(urls[reason], event);
  await expect
    .poll(() => received().filter((each) => each.reason === reason))
    .toMatchObject([{ ...event, header: '1 authpriv.warning sign_in_failed' }]);
});

test('a receiver that cannot be verified, or is not there, is not taken to have the events', async () => {
  await expect(send(urls.tls, { event: 'x' }, certificate().cert)).rejects.toThrow(/certificate/);
  await expect(send(`tcp://127.0.0.1:${await freePort()}`, { event: 'x' })).rejects.toThrow('ECONNREFUSED');
});

test('two nodes send every event once: those of SQL, of an outage, and of a transaction that commits late', async () => {
  const admin = await stores.webUser('is_admin = true');
  const first = await stores.value('SELECT coalesce(max(id), 0) FROM vmgate.audit_events');
  const sending = { AUDIT_SYSLOG_URL: urls.tls, AUDIT_SYSLOG_CA_FILE: cert };
  const nodes = await Promise.all([startRestNode(stores, sending), serveOn(stores, [], sending)]);
  const doctor = async () => (await checkSyslog(stores.database, new URL(urls.tls)))[0];
  const inStep = async () => {
    const trail = await stores.value(
      'SELECT array_agg(id::int ORDER BY id) FROM vmgate.audit_events WHERE id > $1',
      first,
    );
    await expect
      .poll(() =>
        received()
          .flatMap(({ id }) => id ?? [])
          .sort((a, b) => a - b),
      )
      .toEqual(trail);
    await expect.poll(doctor).toMatchObject({ ok: true, detail: 'no event is waiting' });
  };

  const [late, prompt] = [await stores.user(), await stores.user()];
  const open = await openTransaction(stores, late, `UPDATE vmgate.users SET first_name = 'Late' WHERE id = :user`);
  await stores.sql(`UPDATE vmgate.users SET first_name = 'Prompt' WHERE extension = $1`, prompt);
  await inStep();

  await rsyslog.stop();
  await open('COMMIT');
  expect(await stores.attempt(prompt, PIN)).toBe('admitted');
  await expect.poll(doctor).toMatchObject({ ok: false, detail: expect.stringMatching(/ECONNREFUSED.*waiting: 2/) });
  await expect
    .poll(async () => (await nodes[1].get('/metrics')).text())
    .toMatch(/backlog_writes\{waiting_for="syslog"\} 2/);
  const firstPage = await new Client(nodes[0].url).signIn(admin.alias, PASSWORD, '/admin');
  expect(firstPage.text).toMatch(/not reaching syslog.*ECONNREFUSED/s);

  await rsyslog.start();
  await inStep();
  expect(
    received()
      .filter(({ extension }) => extension === late)
      .at(-1),
  ).toMatchObject({
    header: '1 authpriv.info user_changed',
    reason: 'first_name',
  });
});
