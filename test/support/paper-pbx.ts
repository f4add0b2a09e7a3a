import { mkdirSync, readFileSync, realpathSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { PbxUsers } from '../../src/bulk/pbx/pbx-users.js';
import { readVoicemail } from '../../src/pbx/files/voicemail.js';
import { catchUp } from '../../src/pbx/follow/catch-up.js';
import { LateEdits } from '../../src/pbx/follow/late-edits.js';
import { scratch } from './command.js';

export const BLANK = '-managed-by-vmgate';
export const BY_PBX = { interface: 'pbx', source: null };

const DIALPLAN = `[ Context 'vmgate-probe' created by 'pbx_config' ]
  's' =>            1. Answer()                       [vmgate-dialplan.conf:1]
[ Context 'office' created by 'pbx_config' ]
  '*97' =>          1. Goto(vmgate-login,s,1)         [extensions.conf:2]
`;

/**
 * Real files and a real database, with a stand-in for Asterisk's console that knows only its mailboxes. It has no
 * modules, so its dialplan is never changed. Each has a context and a PBX's name of its own.
 */
export class PaperPbx {
  private static count = 0;
  number = ++PaperPbx.count;
  root = realpathSync(scratch());
  config = join(this.root, 'etc');
  spool = join(this.root, 'spool');
  lateEdits = new LateEdits();
  loaded = [];
  reloads = 0;
  hashes = 0;
  /** Runs before each statement, console command and write. */
  step = (_what) => {};
  users;

  constructor(private stores) {
    mkdirSync(join(this.spool, 'voicemail'), { recursive: true });
    this.write('extensions.conf', '[office]\nexten => *97,1,Goto(vmgate-login,s,1)\n');
    const counted =
      (name) =>
      (...args) =>
        ++this.hashes && stores.auth.hasher[name](...args);
    const stepping = (inner) => ({
      query: async (...args) => {
        await this.step(args[0]);
        return inner.query(...args);
      },
    });
    const database = {
      ...stepping(stores.database),
      transaction: (origin, work) =>
        stores.database.transaction(origin, async (transaction) => {
          const result = await work(stepping(transaction));
          await this.step('COMMIT');
          return result;
        }),
    };
    const hasher = { hash: counted('hash'), recognises: counted('recognises') };
    this.users = new PbxUsers(database, BY_PBX, { pbx: this.root, hasher });
  }

  /** Its mailboxes are 1, 2 and so on, after a prefix of its own. */
  box = (last) => `${700 + this.number}${last}`;
  path = (name) => join(this.config, name);
  read = (name = 'voicemail.conf') => readFileSync(this.path(name), 'utf8');

  /** `#1` stands for the first mailbox. Each write is later than any before it, unless it has a time. */
  write(name, text, time = new Date()) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(
      this.path(name),
      text.replace(/#(\d)/g, (_, last) => this.box(last)),
    );
    utimesSync(this.path(name), time, time);
  }

  mailboxes = (lines, time?) => this.write('voicemail.conf', `[general]\n[default]\n${lines.join('\n')}\n`, time);

  reload() {
    this.reloads++;
    const read = (file) => readFileSync(file, 'utf8');
    this.loaded = readVoicemail(this.path('voicemail.conf'), read, undefined, this.spool).mailboxes;
  }

  /** Answers for a realtime table, if the site has one. */
  table;

  asterisk = async (command, how?) => {
    await this.step(command);
    const answer = await this.table?.answer(command, how);
    if (answer !== undefined) return answer;
    const [, wanted, field] = /VM_INFO\((.*),(\w+)/.exec(command) ?? [];
    const found = this.loaded.find(({ extension, context }) => `${extension}@${context}` === wanted);
    if (wanted) return `Result: ${field === 'exists' ? Number(Boolean(found)) : (found?.password ?? '')}\n`;
    if (command === 'module reload app_voicemail.so') this.reload();
    const folders = {
      Configuration: this.config,
      Spool: this.spool,
      Module: this.root,
      Data: this.root,
      'AGI Scripts': this.root,
    };
    const answers = {
      'core show settings': Object.entries(folders).map(([name, folder]) => `${name} directory: ${folder}`),
      'module show': ['app_voicemail.so Comedian Mail 0 Running', 'res_realtime.so Realtime 0 Running'],
      'dialplan show': [DIALPLAN],
      'voicemail show users': this.loaded.map(({ context, extension }) => `${context} ${extension} `),
    };
    return answers[command]?.join('\n') ?? '';
  };

  /** One comparison. Resolves to what it could not do about the mailboxes. */
  async follow() {
    const ari = { url: new URL('http://127.0.0.1:1'), username: 'vmgate', password: 'unused' };
    const replace = (...args) => {
      this.step('write');
      return this.lateEdits.replace(...args);
    };
    const outcome = await catchUp({
      ...{ folder: this.config, asterisk: this.asterisk, users: this.users, lateEdits: { replace } },
      ...{ connection: { ari, app: 'vmgate', replaced: {}, listens: false }, confirmRemovals: (missing) => missing },
      ...{ requireReady: async () => {}, changedFile: async () => {} },
    });
    this.watch = outcome.watch;
    return outcome.faults.filter(({ fix }) => !fix.includes('dialplan')).map(({ what }) => what);
  }
  watch;

  async edit(lines, time?) {
    this.mailboxes(lines, time);
    return this.follow();
  }

  attempt = (last, pin) => this.stores.attempt(this.box(last), pin);
  account = (last) => this.stores.account(this.box(last));
  user = async (last) => (await this.stores.sql('SELECT * FROM vmgate.users WHERE extension = $1', this.box(last)))[0];

  /** As a user does by phone. */
  async choosePin(last, pin) {
    const { id } = await this.account(last);
    const hash = await this.stores.auth.hasher.hash(id, 'pin', pin);
    await this.stores.sql(`SELECT vmgate._store_secret($1, 'pin', $2, false, true)`, id, hash);
  }
}
