/** The import that `vmgate adopt` makes. It adds users and takes PINs, changes nothing else, and can be taken back. */
import type { Hasher } from '../auth/secrets/hasher.js';
import type { ImportPreview } from '../pbx/compare/users.js';
import type { Database } from '../postgres/database.js';
import { loadCurrent } from './current.js';
import { type ImportOptions, type ImportReport, importUsers } from './import-users.js';
import { readUsers } from './read.js';
import type { ImportedUser, Reading } from './records.js';

const NOT_YET_MARKED = `
  SELECT id FROM vmgate.users u JOIN unnest($1::text[], $2::text[]) AS wanted (extension, context)
  ON (u.extension, lower(u.mailbox_context)) = (wanted.extension, lower(wanted.context)) WHERE NOT mailbox_in_pbx`;
const MARK = 'UPDATE vmgate.users SET mailbox_in_pbx = $2 WHERE id = ANY ($1)';

const PINS_NOW = `
  SELECT c.user_id, c.must_change, s.id AS secret_id, c.changed_at::text, c.own_change_at::text, c.locked_until::text FROM vmgate.users u
  JOIN vmgate.credentials c ON (c.user_id, c.kind) = (u.id, 'pin')
  LEFT JOIN vmgate._secrets s ON (s.user_id, s.kind) = (u.id, 'pin') AND s.is_current WHERE u.extension = ANY ($1)`;
const BEFORE =
  'jsonb_to_recordset($1) AS b (user_id uuid, secret_id bigint, must_change boolean, changed_at timestamptz, own_change_at timestamptz, locked_until timestamptz)';
const RESTORE_PINS = [
  `DELETE FROM vmgate._secrets s USING ${BEFORE} WHERE (s.user_id, s.kind) = (b.user_id, 'pin') AND s.id > coalesce(b.secret_id, 0)`,
  `UPDATE vmgate._secrets s SET is_current = true FROM ${BEFORE} WHERE s.id = b.secret_id`,
  `UPDATE vmgate.credentials c SET (must_change, changed_at, own_change_at, locked_until) = (b.must_change, b.changed_at, b.own_change_at, b.locked_until)
   FROM ${BEFORE} WHERE (c.user_id, c.kind) = (b.user_id, 'pin')`,
];

const count = (number: number, one: string, many: string): string[] =>
  number === 0 ? [] : [`${number} ${number === 1 ? one : many}.`];

export class AdoptionImport {
  private reading: Reading = { records: [], errors: [], warnings: [], idle: null };
  private previewed: ImportReport | undefined;

  constructor(
    private readonly database: Database,
    private readonly hasher: Hasher,
    private readonly options: Pick<ImportOptions, 'origin' | 'deliver' | 'onProgress'>,
  ) {}

  async preview(file: string, spool: string, filesAreLive: boolean): Promise<ImportPreview> {
    const read = readUsers(file, spool);
    const { byExtension } = await loadCurrent(this.database, read.records);
    const records = read.records.map((record): ImportedUser => {
      const { line, extension, context, pin, adopted } = record;
      const user = byExtension.get(extension ?? null);
      if (!user) return record;
      const keepsPin = !filesAreLive && user.credentials.pin.secret !== null;
      const message = `mailbox ${extension}: vmgate keeps the PIN that it has, not this one; to change it, run "vmgate pin set ${extension}"`;
      if (pin && keepsPin) read.warnings.push({ file: record.file, line, message });
      return { file: record.file, line, extension, context, adopted, pin: keepsPin ? undefined : pin };
    });
    // The mailboxes keep their options, as they stay in Asterisk's files.
    this.reading = {
      ...read,
      records,
      warnings: read.warnings.filter(({ message }) => !message.includes('is not carried over')),
    };

    this.previewed = await this.run({ dryRun: true });
    const { changes, errors, warnings } = this.previewed;
    const having = (field: string): number => changes.filter(({ fields }) => fields.includes(field)).length;
    const created = changes.filter(({ action }) => action === 'create').length;
    const summary = [
      ...count(created, 'user will be added to vmgate', 'users will be added to vmgate'),
      ...count(
        changes.length - created,
        "user who is already in vmgate will get the PIN in Asterisk's files",
        "users who are already in vmgate will get the PINs in Asterisk's files",
      ),
      ...count(
        having('pin (must be changed)'),
        'PIN breaks the rules: it works once, and its user then chooses another',
        'PINs break the rules: each works once, and its user then chooses another',
      ),
      ...count(
        having('one-time pin'),
        'mailbox has no PIN, and will get a one-time PIN',
        'mailboxes have no PIN, and will get one-time PINs',
      ),
      ...count(
        (await this.unmarked()).length,
        "user will be marked as having a mailbox in Asterisk's files",
        "users will be marked as having mailboxes in Asterisk's files",
      ),
    ];
    return { summary, errors, warnings };
  }

  /** Resolves to the function that takes it back. */
  async import(): Promise<() => Promise<void>> {
    const { database, options } = this;
    const extensionsOf = (report: ImportReport | undefined, wanted: string): (string | null)[] =>
      report?.changes.filter(({ action }) => action === wanted).map(({ extension }) => extension) ?? [];
    const before = await database.query(PINS_NOW, [extensionsOf(this.previewed, 'update')]);
    const report = await this.run({ skipBadRows: true });
    let marked: string[] = [];
    const takeBack = (): Promise<void> =>
      database.transaction(options.origin, async (transaction) => {
        await transaction.query(MARK, [marked, false]);
        for (const statement of RESTORE_PINS) await transaction.query(statement, [JSON.stringify(before)]);
        const removed = await transaction.query<{ id: string }>(
          'DELETE FROM vmgate.users WHERE extension = ANY ($1) RETURNING id',
          [extensionsOf(report, 'create')],
        );
        await transaction.query('DELETE FROM vmgate.retired_mailboxes WHERE user_id = ANY ($1)', [
          removed.map(({ id }) => id),
        ]);
      });

    try {
      const unforeseen = report.errors.find(
        ({ file, line }) => !this.previewed?.errors.some((each) => each.file === file && each.line === line),
      );
      if (unforeseen) throw new Error(`${unforeseen.file}:${unforeseen.line}: ${unforeseen.message}`);
      marked = await this.unmarked();
      await database.transaction(options.origin, (transaction) => transaction.query(MARK, [marked, true]));
      return takeBack;
    } catch (error) {
      await takeBack();
      throw error;
    }
  }

  /** An import adds its own remarks to those of the reading, so each run gets a copy. */
  private run(options: Pick<ImportOptions, 'dryRun' | 'skipBadRows'>): Promise<ImportReport> {
    const { errors, warnings } = this.reading;
    const reading = { ...this.reading, errors: [...errors], warnings: [...warnings] };
    return importUsers(this.database, this.hasher, reading, { ...this.options, ...options, overwrite: true });
  }

  private async unmarked(): Promise<string[]> {
    const columns = (['extension', 'context'] as const).map((name) =>
      this.reading.records.map((record) => record[name]),
    );
    return (await this.database.query<{ id: string }>(NOT_YET_MARKED, columns)).map(({ id }) => id);
  }
}
