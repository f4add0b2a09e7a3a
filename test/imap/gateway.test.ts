import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { connect as connectTls, createSecureContext, createServer as createTlsServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Gateway } from '../../src/imap/gateway.js';
import { freePort } from '../../src/standalone/ports.js';
import { certificate } from '../support/certificate.js';
import { vmgate } from '../support/command.js';
import { mailClient, plain, Raw } from '../support/imap.js';
import { startSlapd } from '../support/slapd.js';
import { Stack } from '../support/stack.js';
import { NEW_PASSWORD, PASSWORD, PIN, silent, tally, times } from '../support/stores.js';
import { Client, webSettings } from '../support/web.js';

const stack = new Stack();
const files = certificate();
const [cert, key] = [readFileSync(files.cert), readFileSync(files.key)];
let settings;
beforeAll(async () => {
  await stack.start();
  const { settings: ldap } = await startSlapd(stack, [['zoe', 'from the directory']]);
  const tls = { IMAPS_PORT: String(await freePort()), IMAP_TLS_CERT: files.cert, IMAP_TLS_KEY: files.key };
  settings = { ...(await webSettings(stack)), ...(await stack.startDovecot()), ...ldap, ...tls };
  await stack.serve(settings);
  await stack.sql(`UPDATE vmgate.settings SET max_imap_sessions = 4, exempt_sources = '{127.0.0.1}'`);
});
afterAll(() => stack.stop());

const open = (options?) => Raw.open(settings.IMAP_PORT, options);
const sessions = ({ extension }) => stack.sessions(extension, 'imap');

/** Resolves to "OK", or to the response code of the refusal. A client that gets in stays connected. */
const login = (alias, password = PASSWORD) =>
  mailClient(settings.IMAP_PORT, alias, password).then(
    () => 'OK',
    (error) => error.serverResponseCode,
  );

async function loggedIn(user) {
  const raw = await open();
  expect(await raw.say(`a LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^a OK/m);
  return raw;
}

/** A gateway of a test's own. With `from`, its clients seem to come from that address. */
async function gatewayWith(options, from?) {
  const backend = {
    url: new URL(settings.IMAP_BACKEND_URL),
    masterUser: 'vmgate',
    masterPassword: settings.IMAP_BACKEND_MASTER_PASSWORD,
    userFormat: '{id}',
    ...options.backend,
  };
  const gateway = new Gateway({
    auth: stack.auth,
    log: silent,
    accountUrl: null,
    tls: null,
    loginMs: 60_000,
    maxWaiting: 100,
    ...options,
    backend,
  });
  const listener = createServer({ allowHalfOpen: true }, (socket) =>
    gateway.accept(from ? Object.defineProperty(socket, 'remoteAddress', { value: from }) : socket, false),
  );
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => gateway.close().then(() => void listener.close()));
  return listener.address().port;
}

describe('the rules', () => {
  test('a wrong password sent by AUTHENTICATE and then by LOGIN, as Thunderbird does, is one guess', async () => {
    const user = await stack.webUser();
    const raw = await open();
    for (const typo of ['Plum-tree-8', 'Plum-tree-7']) {
      expect(await raw.say(`a AUTHENTICATE PLAIN ${plain('', user.alias, typo)}`)).toContain('AUTHENTICATIONFAILED');
      expect(await raw.say(`b LOGIN ${user.alias} ${typo}`)).toContain('AUTHENTICATIONFAILED');
    }
    expect(await stack.failures(user.extension, 'password')).toBe(2);
    expect(await raw.say(`c LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^c OK/m);
  });

  test('six right logins at once, at a limit of 4, admit exactly 4 and lock nothing', async () => {
    const user = await stack.webUser();
    expect(tally(await times(6, () => login(user.alias)))).toEqual({ OK: 4, LIMIT: 2 });
    await expect
      .poll(async () => tally(await stack.events(user.extension)))
      .toEqual({ sign_in_ok: 4, 'sign_in_refused:session_limit': 2 });
    expect([await stack.failures(user.extension, 'password'), await stack.attempt(user.extension, PIN)]).toEqual([
      0,
      'admitted',
    ]);
  });

  test('three wrong passwords lock /account, but not the PIN', async () => {
    const { alias, extension } = await stack.webUser();
    expect(tally(await times(5, () => login(alias, 'wrong')))).toEqual({ AUTHENTICATIONFAILED: 3, CONTACTADMIN: 2 });
    expect((await new Client(settings.WEB_URL).signIn(alias)).text).toContain('This account is locked');
    await stack.dialIntoMailbox(extension);
  });

  test.each(['must_change = true', `changed_at = now() - interval '121 days'`])(
    'with %s, the login fails and says where to change it',
    async (flags) => {
      const user = await stack.webUser();
      await stack.setFlags(user.extension, flags, 'password');
      expect(await (await open()).say(`a LOGIN ${user.alias} ${PASSWORD}`)).toBe(
        `a NO [EXPIRED] Your password must be changed. Change it at ${settings.WEB_URL}/account\r\n`,
      );
      expect(await sessions(user)).toBe(0);
    },
  );

  test('the password that was just replaced is refused without locking, even with no history; others still count', async () => {
    const { alias, extension } = await stack.webUser();
    await stack.sql(
      `INSERT INTO vmgate.authentication_rules (name, kind, history) VALUES ('forgetful', 'password', 0)`,
    );
    await stack.setFlags(extension, `rule = 'forgetful'`, 'password');
    for (const password of ['One-time-77', NEW_PASSWORD]) await stack.setPin(extension, password, 'password');
    await login(alias, 'wrong');
    expect(tally(await times(8, () => login(alias, PASSWORD)))).toEqual({ AUTHENTICATIONFAILED: 8 });
    expect([await stack.failures(extension, 'password'), await login(alias, NEW_PASSWORD)]).toEqual([1, 'OK']);
  });

  test('a directory user logs in with the directory’s password', async () => {
    await stack.sql(`INSERT INTO vmgate.users (alias, directory) VALUES ('zoe', true)`);
    expect([await login('zoe', 'wrong'), await login('ZOE', 'from the directory')]).toEqual([
      'AUTHENTICATIONFAILED',
      'OK',
    ]);
  });

  test('a logout, a close, a reset and a half-close each free their slot', async () => {
    const user = await stack.webUser();
    const [out, closed, reset, half] = await times(4, () => loggedIn(user));
    expect(await sessions(user)).toBe(4);
    await out.say('b LOGOUT');
    closed.socket.destroy();
    reset.socket.resetAndDestroy();
    half.socket.end();
    await expect.poll(() => sessions(user), { timeout: 8000 }).toBe(0);
  });

  test('a client that goes in the middle of its login takes no slot', async () => {
    const user = await stack.webUser();
    const raw = await open();
    raw.socket.write(`a LOGIN ${user.alias} ${PASSWORD}\r\n`, () => setTimeout(() => raw.socket.destroy(), 5));
    await expect.poll(() => stack.events(user.extension)).toEqual(['sign_in_ok']);
    await expect.poll(() => sessions(user), { timeout: 8000 }).toBe(0);
  });

  test('deactivating a user ends their connections, and nobody else’s', async () => {
    const [user, other] = await times(2, () => stack.webUser());
    const [ended, kept] = await Promise.all([loggedIn(user), loggedIn(other)]);
    await stack.sql('UPDATE vmgate.users SET active = false WHERE id = $1', user.id);
    expect(await ended.read()).toMatch(/^\* BYE/);
    expect([await login(user.alias), await kept.say('b NOOP')]).toEqual([
      'CONTACTADMIN',
      expect.stringMatching(/^b OK/),
    ]);
    await expect.poll(() => sessions(user)).toBe(0);

    const [session] = await stack.auth.sessions.list(other.id, 9);
    await stack.auth.sessions.end(other.id, session.id);
    expect(await kept.read()).toMatch(/^\* BYE An administrator/);
  });
});

describe('the protocol', () => {
  test('before login it answers CAPABILITY, NOOP, ID and LOGOUT, and nothing else', async () => {
    const raw = await open();
    expect(await raw.say('a capability')).toBe(
      '* CAPABILITY IMAP4rev1 ID IDLE ENABLE LITERAL- SASL-IR STARTTLS AUTH=PLAIN\r\na OK Done\r\n',
    );
    expect(await raw.say('b ID ("name" {3+}\r\nabc)')).toMatch(/^\* ID \(.*\)\r\nb OK/);
    const replies = [];
    for (const line of [
      'c NOOP',
      'd SELECT INBOX',
      'e NOOP now',
      'f LOGIN sam',
      'g AUTHENTICATE CRAM-MD5',
      'h AUTHENTICATE PLAIN =',
      'i AUTHENTICATE PLAIN',
      '*',
    ])
      replies.push(await raw.say(line));
    expect(replies.map((reply) => reply.split(/\s/, 2).join(' '))).toEqual([
      'c OK',
      'd BAD',
      'e BAD',
      'f BAD',
      'g NO',
      'h BAD',
      '+ ',
      'i BAD',
    ]);
    raw.socket.write('j LOGOUT\r\n');
    expect(await raw.read()).toMatch(/^\* BYE.*\r\nj OK.*\r\n$/);
  });

  test.each([
    ['quoted strings', (alias) => [`a LOGIN "${alias}" "${NEW_PASSWORD.replaceAll('"', '\\"')}"`]],
    [
      'literals',
      (alias) => [`a LOGIN {${alias.length}}`, `${alias} {${Buffer.byteLength(NEW_PASSWORD)}}`, NEW_PASSWORD],
    ],
    ['an initial response', (alias) => [`a AUTHENTICATE PLAIN ${plain(alias, alias, NEW_PASSWORD)}`]],
    ['a later response', (alias) => ['a authenticate plain', plain('', alias, NEW_PASSWORD)]],
  ])('a login with %s', async (_name, lines) => {
    const user = await stack.webUser();
    await stack.setPin(user.extension, NEW_PASSWORD, 'password');
    const raw = await open();
    for (const line of lines(user.alias).slice(0, -1)) expect(await raw.say(line)).toMatch(/^\+ /);
    expect(await raw.say(lines(user.alias).at(-1))).toMatch(/^a OK \[CAPABILITY .*IDLE/m);
  });

  test('commands pipelined after a login are not lost, even past one read', async () => {
    const user = await stack.webUser();
    const raw = await open();
    const mail = `Subject: x\r\n\r\n${`${'y'.repeat(98)}\r\n`.repeat(3000)}`;
    raw.socket.write(
      `a LOGIN ${user.alias} ${PASSWORD}\r\nb APPEND INBOX {${mail.length}+}\r\n${mail}\r\nc SELECT INBOX\r\nd FETCH 1 BODY[]\r\n`,
    );
    expect(await raw.read(/^d OK/m)).toContain(mail);
  });

  /** Stores a large message, and says whether it comes back unchanged to a reader that keeps pausing. */
  async function survivesSlowReader(raw) {
    await raw.say(`a LOGIN ${(await stack.webUser()).alias} ${PASSWORD}`);
    const mail = `Subject: x\r\n\r\n${randomBytes(12_000_000).toString('base64').replace(/.{76}/g, '$&\r\n')}\r\n`;
    await raw.say(`b APPEND INBOX {${mail.length}+}\r\n${mail}`);
    raw.socket.on('data', () => raw.socket.pause() && setTimeout(() => raw.socket.resume(), 1));
    raw.socket.write('c SELECT INBOX\r\nd FETCH 1 BODY[]\r\ne LOGOUT\r\n');
    return (await raw.read()).includes(mail);
  }

  async function openSecure() {
    const raw = await open();
    await raw.say('a STARTTLS');
    await raw.startTls(cert);
    return raw;
  }

  test('a large message reaches a slow reader intact, with and without TLS', async () => {
    expect([await survivesSlowReader(await open()), await survivesSlowReader(await openSecure())]).toEqual([
      true,
      true,
    ]);
  });

  test('and from a mail server over TLS, whose certificate must verify', async () => {
    const toDovecot = (near) =>
      near
        .on('error', () => {})
        .pipe(connect(new URL(settings.IMAP_BACKEND_URL).port, '127.0.0.1'))
        .pipe(near);
    const front = createTlsServer({ cert, key }, toDovecot).listen(0, '127.0.0.1');
    onTestFinished(() => void front.close());
    await once(front, 'listening');
    const over = {
      ...stack.dovecot.settings,
      IMAP_BACKEND_URL: `imaps://127.0.0.1:${front.address().port}`,
      IMAP_PORT: await freePort(),
      ARI_APP: 'tls',
    };
    const node = await stack.startNode({ ...over, NODE_EXTRA_CA_CERTS: files.cert });
    expect(await survivesSlowReader(await Raw.open(over.IMAP_PORT))).toBe(true);
    await node.kill();
    const doubting = await Raw.open(await gatewayWith({ backend: { url: new URL(over.IMAP_BACKEND_URL) } }));
    expect(await doubting.say(`a LOGIN someone ${PASSWORD}`)).toMatch(/^a NO \[UNAVAILABLE]/);
  });

  test('a bad TLS record after the handshake closes the connection', async () => {
    let [toGateway, closed] = [null, false];
    // Between the client and the gateway, and deaf to the client's own closing.
    const middle = createServer((near) => {
      toGateway = connect(Number(settings.IMAPS_PORT), '127.0.0.1')
        .on('error', () => {})
        .on('close', () => (closed = true));
      near
        .on('error', () => {})
        .pipe(toGateway, { end: false })
        .on('data', (bytes) => near.write(bytes));
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void middle.close());
    await once(middle, 'listening');
    await once(
      connectTls({ port: middle.address().port, host: '127.0.0.1', ca: cert }).on('error', () => {}),
      'data',
    );
    toGateway.write(Buffer.concat([Buffer.from('1703030020', 'hex'), Buffer.alloc(32)]));
    await expect.poll(() => closed, { timeout: 5000 }).toBe(true);
  });

  test('nobody becomes another user, before login or after', async () => {
    const [user, victim] = await times(2, () => stack.webUser());
    const raw = await open();
    expect(await raw.say(`a AUTHENTICATE PLAIN ${plain(victim.alias, user.alias, PASSWORD)}`)).toMatch(
      /^a NO \[AUTHORIZATIONFAILED]/,
    );
    expect(await raw.say(`b LOGIN "${victim.id}*vmgate" ${settings.IMAP_BACKEND_MASTER_PASSWORD}`)).toMatch(
      /^b NO \[AUTHENTICATIONFAILED]/,
    );
    expect(await raw.say(`c LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^c OK/m);
    for (const line of [
      'd UNAUTHENTICATE',
      `d AUTHENTICATE PLAIN ${plain(victim.id, 'vmgate', settings.IMAP_BACKEND_MASTER_PASSWORD)}`,
    ])
      expect(await raw.say(line)).toMatch(/^d BAD/);
    expect(await stack.leaked(PASSWORD, settings.IMAP_BACKEND_MASTER_PASSWORD, user.alias)).toEqual([user.alias]);
  });

  test('a real client uses STARTTLS and implicit TLS', async () => {
    const { alias } = await stack.webUser();
    const clients = [
      mailClient(settings.IMAP_PORT, alias, PASSWORD, { doSTARTTLS: true, tls: { ca: cert } }),
      mailClient(settings.IMAPS_PORT, alias, PASSWORD, { secure: true, doSTARTTLS: undefined, tls: { ca: cert } }),
    ];
    for (const client of await Promise.all(clients))
      expect([client.secureConnection, (await client.mailboxOpen('INBOX')).path]).toEqual([true, 'INBOX']);
  });

  test('off loopback no password is taken before TLS, and what is sent before the handshake is discarded', async () => {
    const user = await stack.webUser();
    const raw = await Raw.open(await gatewayWith({ tls: createSecureContext({ cert, key }) }, '192.0.2.7'));
    expect(raw.greeting).toContain('STARTTLS LOGINDISABLED]');
    for (const line of [`a LOGIN ${user.alias} ${PASSWORD}`, 'a AUTHENTICATE PLAIN'])
      expect(await raw.say(line)).toMatch(/^a NO \[PRIVACYREQUIRED]/);
    expect(await raw.say(`b STARTTLS\r\ninjected LOGIN ${user.alias} ${PASSWORD}`)).toBe('b OK Begin TLS now\r\n');
    await raw.startTls(cert);
    expect(await raw.say('c CAPABILITY')).toBe(
      '* CAPABILITY IMAP4rev1 ID IDLE ENABLE LITERAL- SASL-IR AUTH=PLAIN\r\nc OK Done\r\n',
    );
    expect([await raw.say('d STARTTLS'), await stack.events(user.extension)]).toEqual([
      expect.stringMatching(/^d BAD/),
      [],
    ]);
    expect(await raw.say(`e LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^e OK/m);
  });

  test('it will not listen off loopback without a certificate, nor send the master password there in clear', async () => {
    const serve = async (changes) =>
      (
        await vmgate(['serve'], {
          ...stack.env,
          ...stack.dovecot.settings,
          HTTP_PORT: await freePort(),
          IMAP_PORT: await freePort(),
          ...changes,
        })
      ).stderr;
    expect(await serve({ IMAP_HOST: '0.0.0.0' })).toContain('IMAP_TLS_CERT and IMAP_TLS_KEY are needed');
    expect(await serve({ IMAP_BACKEND_URL: 'imap://mail.invalid' })).toContain('must be imaps');
  });
});

describe('bounds', () => {
  test.each([
    ['x'.repeat(100_000), 'The line is too long'],
    ['a LOGIN {5000+}\r\n', '[TOOBIG]'],
    ['a NOOP\r\n'.repeat(40), 'Too many commands'],
    ['a LOGIN x1 y\r\na LOGIN x2 y\r\na LOGIN x3 y\r\n', 'Too many failed logins'],
  ])('input %# ends in a BYE that says why', async (input, why) => {
    const raw = await open();
    raw.socket.write(input);
    expect(await raw.read()).toContain(`* BYE ${why}`);
  });

  test('time and connections before login are limited, per address and in all', async () => {
    const port = await gatewayWith({ loginMs: 4000, maxWaiting: 8 });
    const from = (last) => Raw.open(port, { localAddress: `127.0.0.${last}` });
    const [first] = await times(2, () => from(1));
    expect((await from(1)).greeting).toMatch(/^\* BYE \[LIMIT]/);
    expect(tally((await times(7, (index) => from(2 + index))).map(({ greeting }) => greeting.split(' ')[1]))).toEqual({
      OK: 6,
      BYE: 1,
    });
    expect(await first.read()).toBe('* BYE Took too long to log in\r\n');
    await expect.poll(async () => (await from(1)).greeting).toMatch(/^\* OK/);
  });

  test('a mail server that refuses the master login, or is down, is UNAVAILABLE and counts nothing', async () => {
    const user = await stack.webUser();
    const refusing = await Raw.open(await gatewayWith({ backend: { masterPassword: 'wrong' } }));
    expect(await refusing.say(`a LOGIN ${user.alias} ${PASSWORD}`)).toMatch(/^a NO \[UNAVAILABLE]/);
    expect(await sessions(user)).toBe(0);

    await stack.dovecot.service.stop();
    expect(tally(await times(5, (index) => login(user.alias, index ? 'wrong' : PASSWORD)))).toEqual({ UNAVAILABLE: 5 });
    await stack.dovecot.service.start();
    expect([await stack.failures(user.extension, 'password'), await login(user.alias)]).toEqual([0, 'OK']);
  });
});
