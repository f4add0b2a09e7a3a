import { readFile } from 'node:fs/promises';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { mailboxNameOf } from '../auth/account.js';
import type { Admission } from '../auth/outcome.js';
import { isChangeForced } from '../policy/standing.js';
import { Area, type Handler } from './area.js';
import { type Content, html } from './html.js';
import { badge, expiryNotice, table } from './parts.js';
import { type Message, readMessages } from './spool.js';
import { notFound, Stop, type Visit, type WebContext } from './visit.js';

const FOLDER_NAMES: Readonly<Record<string, string>> = { INBOX: 'new', Urgent: 'new, urgent' };

export function addVisualPages(app: FastifyInstance, site: WebContext): void {
  // A PIN can expire during a session.
  const signOut: Handler = (visit) => visit.end().then(() => visit.redirect('/visual', 'out'));
  const area = new Area(app, site, {
    path: '/visual',
    interfaceName: 'visual',
    title: 'Sign in to your messages',
    divert: (_visit, user) => (isChangeForced(user.standing) ? signOut : null),
  });
  area.get('', list);
  area.get('/messages/:id', sendAudio);
}

/** The mailbox comes from the session alone. Nothing in a request is ever part of a path. */
async function messagesOf({ site }: Visit, { account }: Admission): Promise<Message[]> {
  if (account.extension === null) return [];
  return readMessages(site.spool, account.mailboxContext, account.extension).catch((error: unknown) => {
    site.log.error({ err: error }, 'cannot read the spool; check VOICEMAIL_SPOOL and its permissions');
    throw new Stop(
      503,
      'Messages are unavailable',
      'They cannot be read right now. Try by phone, or contact your administrator.',
    );
  });
}

function row(visit: Visit, { id, caller, at, seconds, folder, audio }: Message): Content[] {
  const from = caller || 'Unknown caller';
  const url = `/visual/messages/${id}`;
  return [
    html`<strong><bdi>${from}</bdi></strong>`,
    visit.time(at, 'Unknown'),
    seconds !== null && `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`,
    badge(FOLDER_NAMES[folder] ?? folder),
    audio.playable
      ? html`<audio controls preload="none" src="${url}" aria-label="Message from ${from}"></audio>`
      : 'Download it to listen.',
    html`<a href="${url}?download=1">Download</a>`,
  ];
}

async function list(visit: Visit, user: Admission): Promise<FastifyReply> {
  const { account, standing } = user;
  const rows = (await messagesOf(visit, user)).map((message) => row(visit, message));
  return visit.show(
    {
      title: `Messages for ${mailboxNameOf(account)}`,
      navigation: { '/visual': 'Messages', '/account': 'Account' },
      user: visit.signOut(user, '/visual'),
    },
    standing.is === 'expiring' && expiryNotice('pin', standing.days),
    html`<div class="card">${table(['From', 'Received', 'Length', 'Folder', 'Listen', 'Save'], rows, 'You have no messages.')}</div>`,
  );
}

async function sendAudio(visit: Visit, user: Admission): Promise<FastifyReply> {
  const message = (await messagesOf(visit, user)).find(({ id }) => id === visit.params.id);
  const bytes = message && (await readFile(message.audio.path).catch(() => null));
  if (!message || !bytes) throw notFound();
  const { reply, request } = visit;
  const isWav = /^wav/i.test(message.audio.format);
  const name = `voicemail-${new Date(message.at ?? 0).toISOString().slice(0, 19).replace(/\D/g, '')}.${isWav ? 'wav' : message.audio.format}`;
  reply.type(isWav ? 'audio/wav' : 'application/octet-stream').header('accept-ranges', 'bytes');
  reply.header('content-disposition', `${visit.query.download ? 'attachment' : 'inline'}; filename="${name}"`);

  // Players seek by range, and Safari plays nothing without it. Any other form of the header may be ignored.
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
  if (first === undefined) return reply.send(bytes);
  const [start, end] = [Number(first), Math.min(last ? Number(last) : bytes.length, bytes.length - 1)];
  if (start > end) return reply.code(416).header('content-range', `bytes */${bytes.length}`).send();
  return reply
    .code(206)
    .header('content-range', `bytes ${start}-${end}/${bytes.length}`)
    .send(bytes.subarray(start, end + 1));
}
