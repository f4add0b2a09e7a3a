import type { FastifyInstance, FastifyReply } from 'fastify';
import { mailboxNameOf } from '../auth/account.js';
import type { Admission } from '../auth/outcome.js';
import { StoreUnavailable } from '../auth/stores.js';
import { playsInBrowsers } from '../messages/formats.js';
import { type Abilities, CHANGES, type Change, type ChangeOutcome, canPlay, isNew } from '../messages/mailboxes.js';
import type { Mailbox, Message } from '../messages/spool.js';
import { isChangeForced } from '../policy/standing.js';
import { Area, type Handler } from './area.js';
import { type Content, html } from './html.js';
import { badge, button, expiryNotice, notice, table } from './parts.js';
import { sendRange } from './ranges.js';
import { notFound, Stop, type Visit, type WebContext } from './visit.js';

const FOLDER_NAMES: Readonly<Record<string, string>> = { INBOX: 'new', Urgent: 'new, urgent', Old: 'heard' };
const HEADINGS = ['From', 'Received', 'Length', 'Folder', 'Listen', 'Save'];
const NO_ABILITIES: Abilities = { canChange: false, canDecode: false };
const MOST_SESSIONS = 1000;

const REFUSALS: Readonly<Record<Exclude<ChangeOutcome, 'done'>, readonly [status: number, text: string]>> = {
  gone: [409, 'That message had already been moved or deleted, so nothing was changed.'],
  'on-the-phone': [409, 'Your mailbox is open on a phone, so nothing was changed. Hang up, and try again.'],
  unavailable: [503, 'Messages cannot be changed here right now. Try again later, or by phone.'],
  failed: [
    503,
    'The phone system did not make that change. If the folder is full, delete some messages and try again.',
  ],
};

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
  for (const change of CHANGES) area.post(`/messages/:copy/${change}`, (visit, user) => make(change, visit, user));
}

/** The mailbox comes from the session alone. Nothing in a request is ever part of a path or a command. */
function mailboxOf({ account }: Admission): Mailbox {
  if (account.extension === null) throw notFound();
  return { extension: account.extension, context: account.mailboxContext };
}

const unreadable =
  ({ site }: Visit) =>
  (error: unknown): never => {
    if (error instanceof StoreUnavailable) throw error;
    site.log.error({ err: error }, 'cannot read the spool; check VOICEMAIL_SPOOL and its permissions');
    throw new Stop(
      503,
      'Messages are unavailable',
      'They cannot be read right now. Try by phone, or contact your administrator.',
    );
  };

function buttons(visit: Visit, message: Message): Content {
  const form = (change: Change, content: Content): Content =>
    visit.form(`/visual/messages/${message.copy}/${change}`, content);
  const mark = isNew(message) ? form('heard', button('Mark heard', 'plain')) : form('new', button('Mark new', 'plain'));
  return html`<div class="buttons">${mark}${form('delete', button('Delete', 'danger'))}</div>`;
}

function row(visit: Visit, message: Message, abilities: Abilities): Content[] {
  const { id, caller, at, seconds, folder } = message;
  const from = caller || 'Unknown caller';
  const url = `/visual/messages/${id}`;
  return [
    html`<strong><bdi>${from}</bdi></strong>`,
    visit.time(at, 'Unknown'),
    seconds !== null && `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`,
    badge(FOLDER_NAMES[folder] ?? folder),
    canPlay(message, abilities)
      ? html`<audio controls preload="none" src="${url}" aria-label="Message from ${from}"></audio>`
      : 'Download it to listen.',
    html`<a class="word" href="${url}?download=1">Download</a>`,
    ...(abilities.canChange ? [buttons(visit, message)] : []),
  ];
}

async function list(visit: Visit, user: Admission, refusal?: Content): Promise<FastifyReply> {
  const { account, standing } = user;
  const { mailboxes } = visit.site;
  const messages = account.extension === null ? [] : await mailboxes.list(mailboxOf(user)).catch(unreadable(visit));
  const abilities = messages.length > 0 ? await mailboxes.abilities() : NO_ABILITIES;
  const rows = messages.map((message) => row(visit, message, abilities));
  return visit.show(
    {
      title: `Messages for ${mailboxNameOf(account)}`,
      navigation: { '/visual': 'Messages', '/account': 'Account' },
      user: visit.signOut(user, '/visual'),
    },
    refusal,
    standing.is === 'expiring' && expiryNotice('pin', standing.days),
    html`<div class="card">${table(abilities.canChange ? [...HEADINGS, 'Change'] : HEADINGS, rows, 'You have no messages.')}</div>`,
  );
}

async function make(change: Change, visit: Visit, user: Admission): Promise<FastifyReply> {
  const { mailboxes, auth, log } = visit.site;
  const mailbox = mailboxOf(user);
  const isSignedInByPhone = async (): Promise<boolean> =>
    (await auth.sessions.list(user.account.id, MOST_SESSIONS)).some((session) => session.interface === 'phone');
  const outcome = await mailboxes
    .change(mailbox, visit.params.copy ?? '', change, isSignedInByPhone)
    .catch(unreadable(visit));
  log[outcome === 'failed' ? 'warn' : 'info']({ ...mailbox, change, outcome }, 'a user asked to change a message');
  if (outcome === 'done') return visit.redirect('/visual', change);
  const [status, text] = REFUSALS[outcome];
  visit.reply.code(status);
  return list(visit, user, notice('bad', text));
}

/** A download is the file as it was recorded. A player gets one that it can play, if Asterisk can make it. */
async function sendAudio(visit: Visit, user: Admission): Promise<FastifyReply> {
  const { reply, request, query, params, site } = visit;
  const mailbox = mailboxOf(user);
  const original = await site.mailboxes.original(mailbox, params.id ?? '').catch(unreadable(visit));
  if (!original) throw notFound();
  const { message } = original;
  const { format } = message;
  const decodes = !query.download && !playsInBrowsers(format) && canPlay(message, await site.mailboxes.abilities());
  const bytes = decodes ? await site.mailboxes.decoded(mailbox, message.id).catch(unreadable(visit)) : original.bytes;
  if (!bytes) {
    site.log.warn({ ...mailbox, format }, 'Asterisk could not decode a message; check its format and codec modules');
    throw new Stop(503, 'That message cannot be played here', 'Download it, or listen by phone.');
  }
  const isWav = decodes || /^wav/i.test(format);
  const name = `voicemail-${new Date(message.at ?? 0).toISOString().slice(0, 19).replace(/\D/g, '')}.${isWav ? 'wav' : format}`;
  reply.type(isWav ? 'audio/wav' : 'application/octet-stream');
  reply.header('content-disposition', `${query.download ? 'attachment' : 'inline'}; filename="${name}"`);
  return sendRange(request, reply, bytes);
}
