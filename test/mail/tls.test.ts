import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { certificate } from '../support/certificate.js';
import { vmgate } from '../support/command.js';
import { MailServer } from '../support/smtp.js';
import { NEW_PIN, NO_ASTERISK, Stores } from '../support/stores.js';

/** The kernel takes this address to loopback, but vmgate treats it as another machine's. */
const FAR = '0.0.0.0';
const files = certificate(`IP:${FAR}`);
const TLS = { cert: readFileSync(files.cert), key: readFileSync(files.key) };
const TRUST = { NODE_EXTRA_CA_CERTS: files.cert };

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

/** `logins` says, of each login that the server was sent, whether it was encrypted. */
async function mailServer(scheme, options) {
  const logins = [];
  const onAuth = (_login, { secure }, done) => done(null, { user: logins.push(secure) });
  const smtp = await new MailServer().start({ ...options, onAuth });
  onTestFinished(() => smtp.stop());
  return { smtp, logins, settings: { ...smtp.settings, SMTP_URL: `${scheme}://vmgate:word@${FAR}:${smtp.port}` } };
}

const doctor = async (settings) =>
  /^.* mail: .*/m.exec((await vmgate(['doctor'], { ...stores.env, ...settings })).stdout)[0];

test.each([
  ['smtp', TLS],
  ['smtps', { ...TLS, secure: true }],
])('%s:// sends over TLS, and only to a certificate that verifies', async (scheme, options) => {
  const { smtp, logins, settings } = await mailServer(scheme, options);
  expect([await doctor(settings), logins]).toEqual([expect.stringMatching(/^FAULT.*self.signed/), []]);

  const node = await stores.launchNode({ ...NO_ASTERISK, ...settings, ...TRUST });
  onTestFinished(() => node.kill('SIGTERM'));
  await node.logged('not connected to Asterisk');
  const extension = await stores.user();
  await stores.sql(`UPDATE vmgate.users SET email = 'sam@example.com' WHERE extension = $1`, extension);
  await stores.setPin(extension, NEW_PIN);
  await smtp.next('sam@example.com', 'reset');
  expect(logins).toEqual([true]);
});

test('a server that offers no TLS is not given the password', async () => {
  const { logins, settings } = await mailServer('smtp', { disabledCommands: ['STARTTLS'] });
  expect([await doctor({ ...settings, ...TRUST }), logins]).toEqual([expect.stringMatching(/^FAULT.*STARTTLS/), []]);
});
