import { randomUUID } from 'node:crypto';
import { pbxStatuses } from '../../admin/pbxs.js';
import { Hasher } from '../../auth/secrets/hasher.js';
import { PbxUsers } from '../../bulk/pbx/pbx-users.js';
import { checkAsterisk } from '../../doctor/asterisk.js';
import { checkSyslog, checkTasks } from '../../doctor/background.js';
import { checkFollowers } from '../../doctor/comparison.js';
import { type Finding, fault } from '../../doctor/finding.js';
import { checkLoad } from '../../doctor/load.js';
import { checkMail } from '../../doctor/mail.js';
import { checkNumbers } from '../../doctor/numbers.js';
import { checkSecondFactors } from '../../doctor/second-factors.js';
import { checkDatabase, checkDirectory, checkPolicy, checkRedis } from '../../doctor/stores.js';
import { mailStatus } from '../../mail/status.js';
import { Database } from '../../postgres/database.js';
import { installationProof } from '../../postgres/peppers.js';
import { environment } from '../../settings/environment.js';
import { readSettings, type Settings, SettingsError } from '../../settings/settings.js';
import { ARI, ariServers, keyringOf, PEPPERS, REDIS, redisServer } from '../../wiring/connections.js';
import { directoryOf, LDAP } from '../../wiring/directory.js';
import { MAIL } from '../../wiring/mail.js';
import { type JsonOption, print, printable } from '../output.js';
import { COMMAND_LINE } from '../stores.js';

const DEADLINE_MS = 5000;

export async function doctor(options: JsonOption & { allowExits?: boolean }): Promise<void> {
  const findings: Finding[] = [];
  /** A bad setting is a finding, and the checks that do not need it still run. */
  const read = <const Name extends keyof Settings>(names: readonly Name[]): Pick<Settings, Name> | null => {
    try {
      return readSettings(environment(), names);
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      findings.push(
        fault(
          'settings',
          error.faults.join('; '),
          'Set it in the environment or in .env; .env.example describes each.',
        ),
      );
      return null;
    }
  };

  const [postgres, peppers, redis, ari] = [read(['DATABASE_URL']), read(PEPPERS), read(REDIS), read(ARI)];
  const keyring = peppers && keyringOf(peppers);
  const database = postgres && new Database(postgres.DATABASE_URL, DEADLINE_MS);
  const stored = database && (await checkDatabase(database, keyring));
  const readable = stored?.mailboxes ? database : null;
  const challenge = randomUUID();
  const isSound = database && keyring && stored?.findings.every(({ ok }) => ok);
  const proof = isSound ? await installationProof(database, keyring, challenge) : null;
  findings.push(...(stored?.findings ?? []), ...(readable ? await checkPolicy(readable) : []));
  const syslog = read(['AUDIT_SYSLOG_URL']);
  if (readable)
    findings.push(
      ...(await checkNumbers(readable)),
      ...(await checkSecondFactors(readable)),
      ...(await checkTasks(readable)),
      ...(await checkLoad(readable)),
      ...(await checkSyslog(readable, syslog?.AUDIT_SYSLOG_URL)),
    );
  const queue = readable ? await mailStatus(readable) : null;
  const followers = readable ? await pbxStatuses(readable) : [];
  const hasher = keyring && new Hasher(keyring);
  const usersOf = (pbx: string): PbxUsers | null =>
    readable ? new PbxUsers(readable, COMMAND_LINE, { pbx, hasher }) : null;
  if (redis) findings.push(await checkRedis(redisServer(redis)));
  const ldap = read(LDAP);
  const aliases = stored?.directoryAliases ?? [];
  if (ldap && (ldap.LDAP_URL || aliases.length > 0))
    findings.push(await checkDirectory(() => directoryOf(ldap), aliases));
  const mail = read(MAIL);
  if (mail && (mail.SMTP_URL || queue?.withoutMailer || queue?.undeliveredCount))
    findings.push(await checkMail(mail, queue));
  for (const server of ari ? ariServers(ari) : []) {
    const expected = {
      app: ari?.ARI_APP ?? '',
      replaced: ari?.PROMPT_SOUNDS ?? {},
      mailboxes: stored?.mailboxes ?? null,
      usersOf,
      identity: { challenge, proof },
      allowExits: options.allowExits ?? false,
    };
    findings.push(...(await checkAsterisk(server, expected)));
  }
  findings.push(...checkFollowers(followers, findings));
  await database?.close();

  const line = ({ ok, check, detail, fix }: Finding): string =>
    `${ok ? 'ok   ' : 'FAULT'} ${check}: ${printable(detail)}${fix ? `\n      Fix: ${printable(fix)}` : ''}`;
  print(options, findings, () => findings.map(line).join('\n'));
  if (findings.some(({ ok }) => !ok)) process.exitCode = 1;
}
