import pg from 'pg';

const quoted = (value) => `'${value.replaceAll("'", "''")}'`;
const pairs = (args) => args.flatMap((name, index) => (index % 2 ? [] : `${name} = ${quoted(args[index + 1])}`));
const filled = (row) => Object.entries(row).filter(([, value]) => value !== null && String(value).trim() !== '');

/** A real table for a `PaperPbx`, with a stand-in for Asterisk's commands that makes the SQL that its drivers do. */
export class PaperTable {
  name;
  isMapped = true;
  /** Is asked about each statement. One that fails looks like one that finds nothing. */
  fails = (_sql) => false;
  /** May change what a listing prints. */
  printed = (text) => text;
  statements = [];
  private client;

  constructor(
    private pbx,
    private stores,
  ) {
    this.name = `public.mailboxes_${pbx.number}`;
    this.client = new pg.Client(stores.postgres.url);
    pbx.table = this;
  }

  async open(driver, password) {
    this.pbx.write('extconfig.conf', `[settings]\nvoicemail => ${driver},pbx,${this.name}\n`);
    await this.client.connect();
    await this.sql(
      `CREATE TABLE @table (context text DEFAULT 'default', mailbox text, password ${password}, fullname text, email text, tz text, vmsecret text)`,
    );
    return this;
  }

  close = () => this.client.end();

  /** As the site's administrator. `#1` stands for the first mailbox. */
  sql = (text) =>
    this.stores.sql(text.replaceAll('@table', this.name).replace(/#(\d)/g, (_, last) => this.pbx.box(last)));
  passwords = async () =>
    (await this.sql('SELECT password FROM @table ORDER BY mailbox')).map(({ password }) => password);

  private async query(sql) {
    this.statements.push(sql);
    return this.fails(sql) ? null : this.client.query(sql).catch(() => null);
  }

  async answer(command, how) {
    if (command === 'core show config mappings')
      return this.isMapped ? `===> voicemail (db=pbx, table=${this.name})` : '';
    if (command === 'voicemail show users') return 'You must specify a specific context to show users from realtime!\n';
    const [, verb, rest] = /^(realtime \w+ voicemail|voicemail show users for) (.*)/.exec(command) ?? [];
    if (!verb) return undefined;
    if (how !== 'privately') throw new Error(`${verb} would be in a process's arguments`);
    const args = [...rest.matchAll(/"((?:\\.|[^"])*)"/g)].map(([, word]) => word.replace(/\\(.)/g, '$1'));
    if (verb.startsWith('voicemail')) {
      const found = await this.query(`SELECT * FROM ${this.name} WHERE context = ${quoted(args[0])}`);
      const lines = (row) => filled(row).map(([name, value]) => `=== ==> ${name}: ${String(value).trim()}\n`);
      return this.printed(found?.rows.map((row) => `\n=== Mailbox ...\n===\n${lines(row).join('')}===`).join('') ?? '');
    }
    if (verb.includes('load')) {
      const row = (await this.query(`SELECT * FROM ${this.name} WHERE ${args[0]} ${quoted(args[1])} LIMIT 1`))?.rows[0];
      if (!row) return 'No rows found matching search criteria.\n';
      const lines = [['Column Name', 'Column Value'], ...filled(row)];
      return lines.map(([name, value]) => `${name.padStart(30)}  ${String(value).padEnd(30)}\n`).join('');
    }
    const where = pairs(args.slice(0, verb.includes('update2') ? -3 : -2)).join(' AND ');
    const done = await this.query(`UPDATE ${this.name} SET ${pairs(args.slice(-2))} WHERE ${where}`);
    return done ? `Updated ${done.rowCount} RealTime records.\n` : `Failed to update.\nCommand '${command}' failed.\n`;
  }
}
