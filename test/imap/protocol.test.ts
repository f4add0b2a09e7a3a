import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { connect as connectTls, createSecureContext, createServer as createTlsServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/programs/ports.js';
import { vmgate } from '../support/command.js';
import { mailClient, plain, Raw } from '../support/imap.js';
import {
  cert,
  files,
  gatewayWith,
  key,
  login,
  open,
  sessions,
  settings,
  stack,
  useImapSite,
} from '../support/imap-site.js';
import { NEW_PASSWORD, PASSWORD, tally, times } from '../support/stores.js';

useImapSite();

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
