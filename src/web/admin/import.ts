import type { OneTimePin } from '../../admin/credentials/pins.js';
import { Refused } from '../../admin/refused.js';
import type { Origin } from '../../auth/account.js';
import { closeBox, openBox } from '../../auth/secrets/secret-box.js';
import { readCsv } from '../../bulk/csv.js';
import { type ImportReport, importUsers, tallyOf } from '../../bulk/import-users.js';
import { decodeInput } from '../../bulk/input-file.js';
import type { Reading, Remark } from '../../bulk/records.js';
import type { Area } from '../area.js';
import { action, type Page } from '../forms.js';
import { type Content, html } from '../html.js';
import { button, card, checkbox, hidden, input, notice, sentence, table } from '../parts.js';
import { tooLarge, type Visit } from '../visit.js';
import { show } from './frame.js';

/** The browser waits while every PIN is hashed, so larger files are for the command. */
const MAX_UPLOADED_ROWS = 2000;
const MAX_BYTES = 1024 * 1024;
export const UPLOAD_LIMITS = { fileSize: MAX_BYTES, files: 1, fields: 4, fieldSize: 1024 };

/** Only ever CSV: a voicemail.conf could include any file on the server. */
function read(bytes: Buffer): Reading {
  const warnings: Remark[] = [];
  let reading: Reading;
  try {
    reading = readCsv('the file', decodeInput('the file', bytes, warnings), warnings);
  } catch (error) {
    throw new Refused((error as Error).message);
  }
  if (reading.records.length + reading.errors.length > MAX_UPLOADED_ROWS)
    throw new Refused(`the file has over ${MAX_UPLOADED_ROWS} rows; use "vmgate import" for it`);
  return reading;
}

/** The file may hold PINs, so it waits in the preview page encrypted, and only this administrator can send it back. */
const parcelKey = (visit: Visit, origin: Origin): Buffer =>
  Buffer.from(visit.site.auth.keyring.sign('upload', origin.administrator ?? ''), 'hex');

function remarks({ errors, warnings }: ImportReport): Content {
  const list = (title: string, all: readonly Remark[]): Content =>
    all.length > 0 &&
    card(
      title,
      table(
        ['Line', 'Reason'],
        all.map(({ line, message }) => [line, sentence(message)]),
        '',
      ),
    );
  return [list('Bad rows', errors), list('Warnings', warnings)];
}

const start: Page = async (visit, admin, message) => {
  const help =
    'The first row names the columns, such as Extension, Alias, FirstName, LastName, PIN and Password. The file may have up to 2,000 rows and 1 MB.';
  const form = html`<form method="post" action="/admin/import" enctype="multipart/form-data">
    ${visit.csrfField()}${input('CSV file', 'file', { type: 'file', required: true, help })}${button('Preview')}
  </form>`;
  return show(visit, admin, 'Import users', message, html`<div class="card">${form}</div>`);
};

const preview = action(start, async (visit, admin) => {
  const origin = visit.actingOrigin;
  const { auth, bulkDatabase: database } = visit.site;
  const upload = await visit.request.file();
  const token = upload?.fields.csrf;
  visit.checkForm(token && 'value' in token ? String(token.value) : '');
  const bytes = (await upload?.toBuffer()) ?? Buffer.alloc(0);
  // The library does not always throw for a file that it has cut short.
  if (upload?.file.truncated) throw tooLarge();

  const report = await importUsers(database, auth.hasher, read(bytes), { origin, dryRun: true, deliver: () => {} });
  if (report.nothing_to_do) throw new Refused(report.nothing_to_do.replace(/\.$/, ''));
  const changes = report.changes.map(({ line, action: verb, extension, alias, fields }) => [
    line,
    sentence(verb).slice(0, -1),
    extension ?? alias,
    fields.join(', '),
  ]);
  const confirm = visit.form(
    '/admin/import/apply',
    hidden('parcel', closeBox(parcelKey(visit, origin), bytes.toString('base64'))),
    checkbox('Users may keep the PINs and passwords in the file', 'permanent', false),
    checkbox('Invite users by e-mail, in place of showing their one-time PINs', 'invite', false),
    report.errors.length > 0 && checkbox('Import the good rows, and skip the bad ones', 'skip', false),
    button('Import'),
  );
  return show(
    visit,
    admin,
    'Preview of the import',
    notice(
      report.errors.length > 0 ? 'warn' : 'good',
      `${tallyOf(report)}, ${report.errors.length} bad. Nothing has been changed yet.`,
    ),
    remarks(report),
    card(
      'Changes',
      table(['Line', 'Action', 'User', 'What'], changes, 'This file changes nothing.'),
      changes.length > 0 && confirm,
    ),
  );
});

const apply = action(start, async (visit, admin) => {
  const origin = visit.actingOrigin;
  const { auth, bulkDatabase: database } = visit.site;
  const { parcel = '', permanent, skip, invite } = visit.fields;
  const file = openBox(parcelKey(visit, origin), parcel);
  if (file === null) throw new Refused('the preview is no longer valid; upload the file again');

  const pins: OneTimePin[] = [];
  const options = {
    origin,
    permanent: permanent === 'true',
    invite: invite === 'true',
    skipBadRows: skip === 'true',
    deliver: (made: readonly OneTimePin[]) => void pins.push(...made),
  };
  const report = await importUsers(database, auth.hasher, read(Buffer.from(file, 'base64')), options);
  if (!report.applied) visit.reply.code(400);
  const rows = pins.map(({ extension, alias, pin }) => [extension, alias, html`<code class="secret">${pin}</code>`]);
  return show(
    visit,
    admin,
    'Import users',
    report.applied
      ? notice('good', `${tallyOf(report)}.`)
      : notice('bad', 'Nothing was changed, because of the bad rows.'),
    rows.length > 0 &&
      card(
        'One-time PINs',
        html`<p>Copy them now, as they will not be shown again.</p>`,
        table(['Extension', 'Alias', 'PIN'], rows, ''),
      ),
    remarks(report),
  );
});

export function addImportPages(area: Area): void {
  area.get('/import', start);
  area.upload('/import', preview);
  area.post('/import/apply', apply, { bodyLimit: 3 * MAX_BYTES });
}
