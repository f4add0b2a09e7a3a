/**
 * Applies one comparison, with nobody to ask and nothing to roll back. The database comes first, then the files, then
 * Asterisk. Each step is still due at the next comparison unless it has been done, so it may be cut short anywhere.
 */
import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { keyOf, nameOf } from '../../call/line.js';
import { Backup } from '../adopt/backup.js';
import { type Comparison, compare } from '../compare/compare.js';
import type { AriConnection } from '../compare/connection.js';
import { changesIn, type Difference, named } from '../compare/difference.js';
import { scriptFiles } from '../compare/scripts.js';
import { asterisksOwn, isAdopted, type Site, survey } from '../compare/site.js';
import { type KnownUser, moverIn, type Users } from '../compare/users.js';
import { type AsteriskCli, firstWithPin } from '../console.js';
import { ChangedMeanwhile, Disk, stampOf } from '../files/disk.js';
import type { Stage } from '../files/draft.js';
import { copyPrompts } from '../files/prompt-files.js';
import { reloadConnection, reloadDialplan, reloadMailboxes } from '../reload.js';
import { takeOutOfTable } from '../table/take-out.js';
import type { LateEdits } from './late-edits.js';
import { TableWatch } from './table-watch.js';
import { Watch } from './watch.js';

export type Fault = Pick<Difference, 'where' | 'what' | 'fix'>;

export interface Following {
  readonly folder: string;
  readonly asterisk: AsteriskCli;
  readonly connection: AriConnection;
  readonly users: Users;
  readonly lateEdits: LateEdits;
  /** Those of the users whose mailboxes have been missing for long enough to have been deleted. */
  confirmRemovals(missing: readonly KnownUser[]): KnownUser[];
  /** Throws unless a PIN that is hashed now will work. The pepper may have been changed since this process began. */
  requireReady(): Promise<void>;
  changedFile(file: string): Promise<void>;
}

export interface CaughtUp {
  readonly isAdopted: boolean;
  readonly done: readonly Difference[];
  readonly faults: readonly Fault[];
  /** Something may yet change that no file will show. */
  readonly isUnsettled: boolean;
  readonly watch: Watch;
}

/** They hold passwords, and `fwconsole chown` opens them to everyone. */
const PRIVATE_FILES = ['vmgate-ari.conf', 'vmgate-pgsql.conf'];

export async function catchUp(following: Following): Promise<CaughtUp> {
  const { folder, asterisk, users } = following;
  const connection = { ...following.connection, isFallback: true };
  const [site, state] = await Promise.all([survey(asterisk, folder), users.state(), following.requireReady()]);
  if (!isAdopted(site, state))
    return { isAdopted: false, done: [], faults: [], isUnsettled: false, watch: watchFor(site, site.draft.stamps) };

  const comparison = await compare(site, state, users, connection, { requirePin: async () => true, givesPins: false });
  const stale = site.draft.firstStale();
  if (stale) throw new ChangedMeanwhile(stale);
  const { changes, passing } = comparison.users;
  const removed = following.confirmRemovals(changes?.removed ?? []);
  if (changes) {
    const reassigned = changes.mailboxes
      .flatMap((change) => [change.former ?? [], moverIn(change) ?? []].flat())
      .map(keyOf);
    if (reassigned.length > 0) for (const backup of Backup.all(folder)) backup.noteReassigned(reassigned);
    await users.apply({ ...changes, removed }, changesIn(comparison.differences));
  }

  const files = new Files(site, following);
  if (changes) await files.attempt(() => takePinsOut(comparison, files, users));
  const { rows } = comparison.users;
  const blanked = (await files.attempt(() => takeOutOfTable(site, rows, users))) ? rows : [];
  if (comparison.obstacles.length === 0) await files.attempt(() => renewDialplan(comparison, files));
  for (const file of PRIVATE_FILES.map(site.path).filter(existsSync))
    await files.attempt(async () => files.makePrivate(file));
  const obstacles = comparison.obstacles.map((what) => ({
    where: folder,
    what,
    fix: 'Until then the dialplan is not followed.',
  }));
  const isWaiting = removed.length < (changes?.removed.length ?? 0);
  return {
    isAdopted: true,
    done: isWaiting ? [] : comparison.differences.filter(({ is }) => is === 'carried'),
    faults: [...files.faults, ...obstacles, ...named(comparison.differences)],
    isUnsettled: isWaiting || passing.length + files.faults.length > 0,
    watch: watchFor(site, files.stamps, site.table && new TableWatch(asterisk, site.table, blanked)),
  };
}

async function takePinsOut(
  { site, users: { blanked, mayReload } }: Comparison,
  files: Files,
  users: Users,
): Promise<void> {
  const { asterisk, folders } = site;
  const unwritten = new Set<string>();
  for (const [file, bytes] of site.draft.render('mailboxes'))
    if (!(await files.attempt(async () => files.write(file, bytes)))) unwritten.add(file);
  const clean = blanked.filter(({ file, secretFile }) => !unwritten.has(file) && !unwritten.has(secretFile));

  // A reload holds up every call to a mailbox, for seconds on a large site, and a reset needs none.
  const isBehind = async (): Promise<boolean> => (await firstWithPin(asterisk, clean)) !== undefined;
  const hasNewSettings = site.draft.edits.some(
    ({ stage, pin, file }) => stage === 'mailboxes' && !pin && !unwritten.has(file),
  );
  if (mayReload && (hasNewSettings || (await isBehind()))) {
    await reloadMailboxes(asterisk);
    if (await isBehind()) await reloadMailboxes(asterisk, { disk: files.disk, folder: folders.config });
    const mailbox = await firstWithPin(asterisk, clean);
    if (mailbox) files.fail(`Asterisk did not take ${nameOf(mailbox)} when it was reloaded`);
  }
  await users.pinsAreGone(clean);
}

/** A failure ends it, as Asterisk refuses the whole of a dialplan that includes a file that is missing. */
async function renewDialplan(comparison: Comparison, files: Files): Promise<void> {
  const { site, promptFolder, recordingFolder, modulesToLoad, needsReload } = comparison;
  const { asterisk, draft, folders } = site;
  const write = async (stage: Stage): Promise<string[]> => {
    const changed = draft.render(stage);
    for (const [file, bytes] of changed) await files.writeAudited(file, bytes);
    return [...changed.keys()];
  };
  if (promptFolder) copyPrompts(new Disk(asterisksOwn(folders), [realpathSync(dirname(promptFolder))]), promptFolder);
  if (recordingFolder) files.disk.makeFolder(recordingFolder, 0o750);
  const connecting = await write('connect');
  await reloadConnection(asterisk, connecting);
  for (const name of modulesToLoad) await asterisk(`module load ${name}`);
  if ([...connecting, ...(await write('dialplan'))].length > 0 || needsReload) await reloadDialplan(asterisk);
}

/** What one comparison does to Asterisk's files. It changes nothing outside the configuration folder and the spool. */
class Files {
  readonly faults: Fault[] = [];
  readonly stamps: Map<string, string>;
  readonly disk: Disk;
  private readonly written = new Map<string, Buffer>();

  constructor(
    private readonly site: Site,
    private readonly following: Following,
  ) {
    const { folders, draft } = site;
    const within = [folders.config, folders.spool].filter(existsSync).map((each) => realpathSync(each));
    this.disk = new Disk(asterisksOwn(folders), within);
    this.stamps = draft.stamps;
  }

  write(file: string, bytes: Buffer): void {
    const expected = this.written.get(file) ?? this.site.draft.bytesBefore(file);
    this.stamps.set(file, this.following.lateEdits.replace(this.disk, file, bytes, expected));
    this.written.set(file, bytes);
  }

  async writeAudited(file: string, bytes: Buffer): Promise<void> {
    this.write(file, bytes);
    await this.following.changedFile(file);
  }

  makePrivate(file: string): void {
    const isOpen = (): boolean => (statSync(file).mode & 0o137) !== 0;
    if (isOpen()) this.disk.makePrivate(file);
    const stamp = stampOf(file);
    this.stamps.set(file, isOpen() ? '' : stamp);
  }

  /** Resolves to whether it worked. A file that has been changed meanwhile is no fault: the next comparison sees to it. */
  async attempt(work: () => Promise<void>): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (!(error instanceof ChangedMeanwhile)) this.fail((error as Error).message);
      return false;
    }
  }

  fail(what: string): void {
    this.faults.push({ where: this.site.folders.config, what, fix: 'Put that right. The follower keeps trying.' });
  }
}

function watchFor(
  { voicemail, extensions, path, loaded, folders }: Site,
  stamps: Map<string, string>,
  table: TableWatch | null = null,
): Watch {
  const inis = [voicemail.ini, voicemail.users ?? [], extensions].flat();
  const secrets = voicemail.mailboxes.filter(({ isSpooled }) => isSpooled).map(({ secretFile }) => secretFile);
  // Those that were not read did not exist.
  for (const file of [...inis.flatMap(({ files }) => files), ...secrets]) if (!stamps.has(file)) stamps.set(file, '');
  for (const file of [path('vmgate-dialplan.conf'), ...scriptFiles(loaded, folders).keys()])
    if (!stamps.has(file)) stamps.set(file, stampOf(file));
  return new Watch(
    stamps,
    inis.flatMap(({ includes }) => includes),
    table,
  );
}
