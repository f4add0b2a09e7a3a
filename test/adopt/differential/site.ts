/**
 * One Asterisk that holds both sides of every row. The adopted side is there when `vmgate adopt` runs. The plain side is
 * the same text, added afterwards, so `app_voicemail` signs its callers in by itself.
 *
 * A row writes 700 in every name that must be its own. Each copy of the row has other digits in their place.
 */
import { on } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DebianPbx } from '../../support/debian-pbx.js';
import { Phone } from '../../support/phone.js';
import { PIN } from '../../support/stores.js';
import { until } from '../../support/until.js';
import { MANAGER_USER, Manager } from './manager.js';
import { MAILBOXES, type Outcome, type Row, STAY } from './row.js';

const OFFICE = `
[office]
exten => _[3-6]XXX,1,Set(CHANNEL(accountcode)=\${EXTEN})
 same => n,Goto(site\${EXTEN},500,1)
exten => _mark-X.,1,Set(CHANNEL(accountcode)=\${EXTEN})
 same => n,Hangup()
`;

/** What the site's dialplan reads at each place that a call reaches. */
const VALUES = {
  ...Object.fromEntries(
    [
      'AUTH_MAILBOX',
      'AUTH_CONTEXT',
      'TRYSTATUS',
      'GOSUB_RETVAL',
      'ARG1',
      'ARG2',
      'ARGC',
      'MINE',
      'CONTEXT',
      'EXTEN',
    ].map((name) => [name, name]),
  ),
  returnsTo: 'STACK_PEEK(1,c,1)',
  callerId: 'CALLERID(num)',
  spoken: 'CHANNEL(language)',
  exception: 'EXCEPTION(reason)',
};
const TIMES = { now: 'STRFTIME(,,%s.%3q)', left: 'TIMEOUT(absolute)' };
/** A comma would end the field, and `URIENCODE` refuses an empty text. */
const FIELDS = Object.entries({ ...VALUES, ...TIMES }).map(([name, value]) => `${name}: \${URIENCODE(.\${${value}})}`);
const report = (place) => `UserEvent(${place},${FIELDS})`;
const read = (event, names) =>
  Object.fromEntries(Object.keys(names).map((name) => [name, decodeURIComponent(event[name].slice(1))]));

const QUESTIONS = { mailbox: 'mailbox', 'incorrect-mailbox': 'mailbox', password: 'password' };
const LONGEST_CALL_MS = 45_000;
/** The dialplan's clock counts whole seconds. */
const LIMIT_SLACK_SECONDS = 1.5;

const renumber = (value, from, to) => JSON.parse(JSON.stringify(value).replaceAll(from, to));
const extension = (name, steps) => steps.map((step, at) => `exten => ${name},${at + 1},${step}\n`).join('');
const place = (name, pattern = name) => extension(pattern, [report(name), 'Hangup()']);

function dialplanOf({ before = [], line, after = [], has = [], subroutine }: Row) {
  const steps = [...before, report('before'), line, ...after, report('next')];
  const places = ['h', ...has].map((name) => place(name)).join('');
  const contexts = subroutine
    ? {
        site700: extension('_X.', [`Gosub(sub700,s,1(${subroutine}))`, report('returned'), 'Hangup()']) + place('h'),
        sub700: extension('s', [...steps, 'Return(done)']) + places,
      }
    : { site700: extension('_X.', [...steps, 'Hangup()']) + places };
  return Object.entries({
    ...contexts,
    out700: place('out', '_X.') + ['a', 'o', 'h'].map((name) => place(name)).join(''),
  })
    .map(([name, text]) => `\n[${name}]\n${text}`)
    .join('');
}

/** Only those that the row mentions, as each costs `adopt` a hash. */
const mailboxesOf = (row: Row) => MAILBOXES.filter(({ number }) => JSON.stringify(row).includes(number));

const voicemailOf = (row: Row) =>
  mailboxesOf(row)
    .map(
      ({ number, context }) => `\n[${context}](+)\n${number} => ${row.pin ?? PIN},Sam Sample,,,${row.options ?? ''}\n`,
    )
    .join('');

/** What became of the time limit that the call had at `first`. One that has run out is none. */
function limitAt({ now, left }, first) {
  if (Number(left) <= 0) return 'none';
  const moved = Number(now) + Number(left) - Number(first.now) - Number(first.left);
  return Math.abs(moved) < LIMIT_SLACK_SECONDS ? 'kept' : `moved by ${Math.round(moved)} s`;
}

/** Answers each prompt as the row says, and hangs up at one that it has no answer left for. */
async function converse(phone, { keys, cutsShort }: Row, seen) {
  const replies = { mailbox: [], password: [], 'vm-youhave': ['#'], ...keys };
  const prompts = [...Object.keys(QUESTIONS), ...Object.keys(replies)];
  // A key that is slow to arrive lets the mailbox go on to a prompt whose turn has not come.
  const menus = Object.keys({ ...keys, ...replies }).filter((name) => !QUESTIONS[name]);
  const isEarly = (name) => menus.some((menu, at) => at < menus.indexOf(name) && replies[menu].length > 0);
  for (let before = null, prompt = null; ; before = prompt) {
    prompt = await phone.hearOneOf(...prompts).catch(() => null);
    if (!prompt) return;
    if (isEarly(prompt) || (prompt === cutsShort && prompt === before)) continue;
    if (QUESTIONS[prompt]) seen.asked.push(QUESTIONS[prompt]);
    const reply = replies[QUESTIONS[prompt] ?? prompt].shift();
    if (reply === undefined) {
      seen.endedBy = 'caller';
      return phone.hangUp();
    }
    if (reply !== STAY) await phone.press(reply);
  }
}

export class Site {
  /** What `adopt` printed. */
  report = '';
  private pbx = new DebianPbx();
  private manager = new Manager();
  private copies = 0;
  private texts = { plain: { dialplan: '', voicemail: '' }, adopted: { dialplan: '', voicemail: '' } };

  /** Gives a row a place on each side, before `start`. Returns a function that calls both at once. */
  add(row: Row): () => Promise<{ plain: Outcome; adopted: Outcome }> {
    const ids = Object.values(this.texts).map((texts) => {
      const id = String(3000 + this.copies++);
      texts.dialplan += renumber(dialplanOf(row), '700', id);
      texts.voicemail += renumber(voicemailOf(row), '700', id);
      return id;
    });
    return async () => {
      const calls = await Promise.all(ids.map((id) => this.call(renumber(row, '700', id), id)));
      await this.recordsWritten(ids[0]);
      const [plain, adopted] = calls.map((outcome, side) => renumber(outcome(), ids[side], '700'));
      return { plain, adopted };
    };
  }

  async start() {
    const { pbx, texts } = this;
    const additions = {
      'extensions.conf': OFFICE + texts.adopted.dialplan,
      'voicemail.conf': `\n[Sales]\n${texts.adopted.voicemail}`,
      'manager.conf': MANAGER_USER,
    };
    await pbx.start(additions, () => {
      pbx.edit('pjsip.conf', 'context = office', 'context = office\ntrust_id_inbound = yes');
      pbx.edit('cdr.conf', /^\[general\]$/m, '[general]\nunanswered = yes');
      pbx.edit('cdr_manager.conf', /^enabled = no/m, 'enabled = yes');
    });
    const node = await pbx.launchNode();
    const adoption = await pbx.adopt(['--yes', '--option-s', 'keep', '--pins', join(pbx.root, 'pins.csv')]);
    if (adoption.code !== 0) throw new Error(`adopt failed: ${adoption.stdout.slice(-2000)}${adoption.stderr}`);
    this.report = adoption.stdout;

    pbx.append('extensions.conf', texts.plain.dialplan);
    pbx.append('voicemail.conf', texts.plain.voicemail);
    await Promise.all([pbx.cli('dialplan reload'), pbx.cli('voicemail reload'), node.ready()]);
    // From here on, a mailbox that has a folder is one that a call opened.
    rmSync(join(pbx.spool, 'voicemail'), { recursive: true, force: true });
    await this.manager.connect(Number(/^port = (\d+)/m.exec(pbx.read('manager.conf'))[1]));
  }

  async stop() {
    this.manager.close();
    await this.pbx.stop();
  }

  async useNewMatcher(isNew) {
    const said = await this.pbx.cli(`dialplan set extenpatternmatchnew ${isNew}`);
    if (!said.includes(isNew ? 'NEW' : 'OLD')) throw new Error(`the matcher was not set: ${said}`);
  }

  /** Resolves when the call is over, to a function that reads its outcome. */
  private async call(row: Row, id) {
    const events = [];
    const seen = { asked: [], answered: 'never', endedBy: 'PBX' };
    const phone = Phone.ring(this.pbx.sipPort, id, row.from ?? `${id}8`, row.headers);
    this.manager.on(id, (event) => {
      events.push(event);
      if (event.UserEvent === 'before' && row.unprompted) phone.press(row.unprompted);
    });
    let hasKeyed = false;
    phone.sip.once('released', () => (hasKeyed = true));
    phone.status.then((status) => {
      seen.answered = status === 200 ? `${hasKeyed ? 'after' : 'before'} the keys` : `never: ${status}`;
    });
    const giveUp = setTimeout(() => {
      seen.endedBy = `nobody, after ${phone.heard.join(' ')}`;
      phone.hangUp();
    }, LONGEST_CALL_MS);
    await Promise.all([converse(phone, row, seen), phone.status]);
    clearTimeout(giveUp);
    await until(() => events.some(({ Event }) => Event === 'Hangup'), 'the channel to end', 10_000);

    return (): Outcome => {
      const [first, ...places] = events.filter(({ Event }) => Event === 'UserEvent');
      const valuesAt = (event) => ({ ...read(event, VALUES), limit: limitAt(read(event, TIMES), read(first, TIMES)) });
      const boxes = MAILBOXES.map(({ number, context }) => [number.replace('700', id), context]);
      return {
        ...seen,
        asked: seen.asked.join(' '),
        opened: boxes
          .filter(([number, context]) => existsSync(join(this.pbx.spool, 'voicemail', context, number, 'Old')))
          .map((box) => box.join('@'))
          .join(' '),
        went: places.map(({ UserEvent }) => UserEvent).join(' '),
        at: Object.fromEntries(places.map((event) => [event.UserEvent, valuesAt(event)])),
        records: events
          .filter(({ Event }) => Event === 'Cdr')
          .map((record) => ({
            dst: record.Destination,
            dcontext: record.DestinationContext,
            lastapp: record.LastApplication,
            lastdata: record.LastData,
            disposition: record.Disposition,
          })),
      };
    };
  }

  /** Asterisk writes call records in order, so that of a later call shows that all earlier ones are out. */
  private async recordsWritten(id) {
    const mark = `mark-${id}`;
    const signal = AbortSignal.timeout(10_000);
    Phone.ring(this.pbx.sipPort, mark, 'mark');
    for await (const [{ Event }] of on(this.manager, mark, { signal })) if (Event === 'Cdr') return;
  }
}
