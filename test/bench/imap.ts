import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { plain, Raw } from '../support/imap.js';
import { PASSWORD, times } from '../support/stores.js';
import { fixed, note, target } from './report.js';

const MEGABYTES = 50;
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Logs in, then times fetching the first message as fast as bytes can be counted. */
function timedFetch(port, login) {
  return new Promise((resolve, reject) => {
    let [began, tail] = [0, ''];
    const callback = (length, bytes) => {
      tail = (tail + bytes.toString('latin1', Math.max(0, length - 200), length)).slice(-200);
      if (!began && /^b OK.*\r\n/m.test(tail)) {
        began = performance.now();
        socket.write('c FETCH 1 BODY.PEEK[]\r\n');
      } else if (/^c OK/m.test(tail)) {
        resolve(socket.bytesRead > MEGABYTES * 1e6 ? performance.now() - began : Number.NaN);
        socket.destroy();
      }
    };
    const socket = connect({
      host: '127.0.0.1',
      port: Number(port),
      onread: { buffer: Buffer.alloc(1 << 18), callback },
    }).on('error', reject);
    socket.setTimeout(30_000, () => socket.destroy(new Error('the fetch stalled')));
    socket.write(`a AUTHENTICATE PLAIN ${login}\r\nb EXAMINE INBOX\r\n`);
  });
}

export async function imap(site) {
  const settings = await site.startDovecot();
  await site.restartGate(settings);
  const [user, ...idlers] = await times(21, () => site.webUser());
  const enter = async ({ alias }) => {
    const raw = await Raw.open(settings.IMAP_PORT);
    if (!/^a OK/m.test(await raw.say(`a LOGIN ${alias} ${PASSWORD}`))) throw new Error('a login failed');
    return raw;
  };

  const mail = `Subject: large\r\n\r\n${randomBytes(MEGABYTES * 750_000)
    .toString('base64')
    .replace(/.{76}/g, '$&\r\n')}\r\n`;
  await (await enter(user)).say(`b APPEND INBOX {${mail.length}+}\r\n${mail}`);
  const ways = {
    direct: [new URL(settings.IMAP_BACKEND_URL).port, plain(user.id, 'vmgate', settings.IMAP_BACKEND_MASTER_PASSWORD)],
    through: [settings.IMAP_PORT, plain('', user.alias, PASSWORD)],
  };
  const [direct, through] = [[], []];
  for (let round = 0; round < 15; round++) {
    direct.push(await timedFetch(...ways.direct));
    through.push(await timedFetch(...ways.through));
  }
  const ratio = median(through) / median(direct);
  target(
    ratio <= 1.25,
    `a ${MEGABYTES} MB fetch: ${fixed(median(through))} ms through vmgate, ${fixed(median(direct))} ms direct, ratio ${fixed(ratio, 2)}`,
  );

  await site.restartGate(settings);
  note(`${fixed(site.residentMb(), 0)} MB resident with no connection`);
  const connections = [];
  await times(idlers.length, async (index) => {
    for (let count = 0; count < 50; count++) {
      const raw = await enter(idlers[index]);
      await raw.say('b SELECT INBOX');
      await raw.say('c IDLE');
      connections.push(raw);
    }
  });
  const up = connections.filter(({ closed }) => !closed).length;
  target(up === 1000 && site.residentMb() < 250, `${up} idle connections: ${fixed(site.residentMb(), 0)} MB resident`);
  for (const { socket } of connections) socket.destroy();
  await site.dovecot.service.stop();
}
