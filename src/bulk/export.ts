import { stringify } from 'csv-stringify/sync';
import type { OneTimePin } from '../admin/credentials/pins.js';
import type { Queryable } from '../postgres/database.js';
import { ALTERNATES } from '../postgres/projections.js';
import { toCell } from './cells.js';

/** The mark makes Excel read UTF-8. Quoting every cell keeps it whole where the separator is a semicolon. */
const toCsv = (headings: readonly string[], rows: readonly (readonly string[])[]): string =>
  stringify([headings, ...rows.map((row) => row.map(toCell))], {
    bom: true,
    quoted: true,
    record_delimiter: 'windows',
  });

const COLUMNS = {
  Alias: 'alias',
  Extension: 'extension',
  FirstName: 'first_name',
  LastName: 'last_name',
  EmailAddress: 'email',
  AlternateExtensions: `array_to_string(${ALTERNATES}, '|')`,
  TemplateAlias: 'template',
  MailboxContext: 'mailbox_context',
  Active: `CASE WHEN active THEN 'yes' ELSE 'no' END`,
  VoiceRecognition: `CASE WHEN voice_recognition THEN 'yes' ELSE 'no' END`,
};

/** Every user, as CSV that `import` reads back. It holds no secret. */
export async function exportUsers(database: Queryable): Promise<string> {
  const cells = Object.values(COLUMNS).map((column) => `coalesce(${column}::text, '')`);
  const rows = await database.query<{ cells: string[] }>(
    `SELECT ARRAY[${cells}] AS cells FROM vmgate.users u ORDER BY extension, alias`,
  );
  return toCsv(
    Object.keys(COLUMNS),
    rows.map((row) => row.cells),
  );
}

export const oneTimePinsCsv = (pins: readonly OneTimePin[]): string =>
  toCsv(
    ['Extension', 'Alias', 'PIN'],
    pins.map(({ extension, alias, pin }) => [extension, alias, pin]),
  );
