import { readFileSync } from 'node:fs';
import { Argument, Command, Option } from 'commander';
import { collect, command, lazy, matching, reporting, wholeNumber } from './declare.js';

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

const APP_HELP = 'with several vmgate servers, the ARI_APP of one; repeat it for each, in the order to try them';
const word = matching(/^[\w.+*-]+$/, 'letters, digits or dashes');

function addServerCommands(program: Command): void {
  command(
    program,
    'serve',
    'run the server, with the Asterisk, Redis and PostgreSQL that are set in .env',
    'vmgate serve',
  )
    .option('--branch', 'run as a branch site, whose users are sent to it by a central vmgate')
    .action(lazy(() => import('./commands/serve.js'), 'serve'));
  command(
    program,
    'standalone',
    'run Asterisk, Redis, PostgreSQL and the server together, on loopback',
    'SIP_PORT=5070 vmgate standalone',
  )
    .option('--branch', 'run as a branch site, whose users are sent to it by a central vmgate')
    .option('--imap', 'also run Dovecot, and serve messages over IMAP')
    .option('--speech', 'listen for spoken PINs; in a new home, mailbox 1001 may use them')
    .action(lazy(() => import('./commands/standalone.js'), 'standalone'));
  command(program, 'migrate', 'create or upgrade the database schema', 'vmgate migrate').action(
    lazy(() => import('./commands/migrate.js'), 'migrateDatabase'),
  );
  reporting(
    program,
    'doctor',
    'check the services, pepper, dialplan, mailboxes and prompts, and say how to fix each fault',
    'vmgate doctor',
  )
    .option('--allow-exits', 'accept mailboxes that can dial out, call back or reach an operator')
    .action(lazy(() => import('./commands/doctor.js'), 'doctor'));
  command(
    program,
    'call',
    'call a standalone vmgate from this terminal, and print what it says',
    'vmgate call',
    'vmgate call --from anonymous < keys.txt   # a comma is a pause of a second',
  )
    .argument('[number]', 'what to dial', word, '8500')
    .option('--from <number>', 'the caller ID', word, '1001')
    .option('--wait <seconds>', 'how long to stay on the line after piped keys run out', wholeNumber, 10)
    .option('--say <file>', 'a WAV file to play when vmgate first asks you to say your PIN')
    .action(lazy(() => import('./commands/call.js'), 'call'));
  command(
    program.command('speech').description('prepare for spoken PINs'),
    'fetch',
    'download the speech recogniser now, and print its folder',
    'vmgate speech fetch',
  ).action(lazy(() => import('./commands/speech.js'), 'fetchFiles'));
}

function addPbxCommands(program: Command): void {
  const apps = (name: string, all: string[]): string[] => collect(word(name), all);
  command(
    program,
    'adopt',
    'put vmgate in front of the voicemail of the Asterisk on this machine; the server must be running',
    'vmgate adopt --dry-run',
    'vmgate adopt /etc/asterisk --yes --option-s pin',
    'vmgate adopt --undo',
  )
    .argument('[folder]', "Asterisk's configuration folder", '/etc/asterisk')
    .option('--dry-run', 'show what would change, and change nothing')
    .option('--yes', 'do not ask before changing it')
    .option('--undo', "put Asterisk's files back, keeping the changes that you have made since")
    .addOption(
      new Option(
        '--option-s <choice>',
        'where VoiceMailMain has option s: keep letting callers in without a PIN, or ask for the pin',
      ).choices(['keep', 'pin']),
    )
    .option(
      '--skip-bad-mailboxes',
      'go on without the mailboxes that cannot be imported; nobody can then open those by phone',
    )
    .option('--app <name>', APP_HELP, apps)
    .option('--pins <file>', 'where to write one-time PINs (default: one-time-pins-TIME.csv)')
    .action(lazy(() => import('./commands/adopt.js'), 'adopt'));
  command(
    program,
    'follow',
    "keep vmgate in step with the mailboxes and dialplan in an adopted Asterisk's own files, until stopped",
    'vmgate follow',
  )
    .argument('[folder]', "Asterisk's configuration folder", '/etc/asterisk')
    .action(lazy(() => import('./commands/follow.js'), 'follow'));
  command(
    program,
    'asterisk-config',
    'write the files that an existing Asterisk includes, and let it read the mailboxes',
    'vmgate asterisk-config /etc/asterisk --sounds /usr/share/asterisk/sounds',
  )
    .argument('[folder]', 'where to write them', '.')
    .option('--sounds <folder>', "copy vmgate's prompts into this sounds folder of Asterisk's")
    .option('--app <name>', APP_HELP, apps)
    .option('--database-host <host>', 'where Asterisk reaches PostgreSQL (default: as in DATABASE_URL)')
    .action(lazy(() => import('./commands/asterisk-config.js'), 'asteriskConfig'));
}

function addUserCommands(program: Command): void {
  const load = () => import('./commands/user.js');
  const user = program.command('user').description('add, list, show and remove users');
  reporting(
    user,
    'add <extension> [first-name] [last-name]',
    'add a user, and print their one-time PIN',
    'vmgate user add 2001 Sam Sample --alternate +12025550143',
  )
    .option('--first-name <name>', 'given name')
    .option('--last-name <name>', 'family name')
    .option('--alias <alias>', 'sign-in name (default: the extension)')
    .option('--email <address>', 'their address, for notices and invitations')
    .option('--template <name>', 'template to start from')
    .option('--alternate <number>', 'another number of theirs; may be repeated', collect)
    .option('--invite', 'mail them a link to choose their PIN, in place of printing a one-time PIN')
    .action(lazy(load, 'add'));
  reporting(user, 'list', 'list users, with the state of their credentials', 'vmgate user list --locked')
    .option('--inactive', 'only those who are inactive')
    .option('--locked', 'only those with a locked PIN or password')
    .option('--context <context>', 'only those whose mailbox is in this context')
    .action(lazy(load, 'list'));
  reporting(
    user,
    'show <extension>',
    'show a user, found by extension or alias, and why they can or cannot sign in',
    'vmgate user show 2001',
  ).action(lazy(load, 'show'));
  reporting(
    user,
    'remove <extension>',
    "remove a user; their messages stay in Asterisk's spool",
    'vmgate user remove 2001',
  ).action(lazy(load, 'remove'));
  reporting(program, 'unlock <extension>', "lift every lock on a user's PIN and password", 'vmgate unlock 2001').action(
    lazy(load, 'unlock'),
  );
}

function addCredentialCommands(program: Command): void {
  const load = () => import('./commands/credentials.js');
  const pin = program.command('pin').description('set, reset and check PINs');
  command(
    pin,
    'set <extension>',
    'set a PIN, read from standard input or a hidden prompt',
    'vmgate pin set 2001',
    'vmgate pin set 2001 --permanent < pin.txt',
  )
    .option('--permanent', 'do not make the user change it')
    .action(lazy(load, 'setPin'));
  reporting(
    pin,
    'reset <extension>',
    'replace a PIN with a one-time PIN, and print that',
    'vmgate pin reset 2001',
  ).action(lazy(() => import('./commands/user.js'), 'reset'));
  command(
    pin,
    'check',
    'read one PIN a line, and print "ok" or the rules that it breaks',
    'vmgate pin check --extension 2001 < candidates.txt',
  )
    .option('--extension <extension>', "apply this user's rule, name and numbers")
    .action(lazy(() => import('./commands/pin-check.js'), 'checkPins'));

  const password = program.command('password').description('set and reset passwords');
  command(
    password,
    'set <extension-or-alias>',
    'set a password, read from standard input or a hidden prompt',
    'vmgate password set 2001',
  )
    .option('--permanent', 'do not make the user change it')
    .action(lazy(load, 'setPassword'));
  reporting(
    password,
    'reset <extension-or-alias>',
    'replace a password with a one-time password, and print that',
    'vmgate password reset admin',
  ).action(lazy(load, 'reset'));
  const admin = program.command('admin').description('add administrators, and recover them');
  command(
    admin,
    'reset-second-factor <alias>',
    'remove the authenticator app of someone who has lost both it and their recovery codes',
    'vmgate admin reset-second-factor ops',
  ).action(lazy(load, 'resetSecondFactor'));
  reporting(
    admin,
    'add <alias>',
    'add an administrator or promote a user; a password is made unless they have one or one is piped in',
    'vmgate admin add ops',
  )
    .option('--permanent', 'do not make them change a password that is piped in')
    .action(lazy(load, 'addAdmin'));
  command(
    program.command('pepper').description('recover from a lost pepper'),
    'reset',
    'start again with a new CREDENTIAL_PEPPER: users are kept, and get one-time PINs in place of those that are lost',
    'vmgate pepper reset --pins new-pins.csv',
  )
    .option('--pins <file>', 'where to write one-time PINs (default: one-time-pins-TIME.csv)')
    .option('--yes', 'do not ask first')
    .action(lazy(() => import('./commands/pepper.js'), 'reset'));
}

function addTokenCommands(program: Command): void {
  const load = () => import('./commands/token.js');
  const token = program.command('token').description('keep the tokens that scripts give to /vmrest');
  reporting(
    token,
    'add <alias> <name>',
    'make a token with the role of this administrator or help-desk user, and print it',
    'vmgate token add ops onboarding',
  ).action(lazy(load, 'add'));
  reporting(token, 'list [alias]', 'list tokens, with when each was last used', 'vmgate token list').action(
    lazy(load, 'list'),
  );
  command(token, 'revoke <alias> <name>', 'stop a token from working', 'vmgate token revoke ops onboarding').action(
    lazy(load, 'revoke'),
  );
}

function addBackupCommands(program: Command): void {
  const load = () => import('./commands/backup.js');
  command(
    program,
    'backup <file>',
    'save all that is needed to sign in again on another machine, but for the pepper',
    'vmgate backup /var/backups/vmgate.backup',
  ).action(lazy(load, 'backUp'));
  command(
    program,
    'restore <file>',
    'replace all that the database holds with a backup',
    'vmgate restore vmgate.backup',
  )
    .option('--yes', 'do not ask before replacing users')
    .action(lazy(load, 'restore'));
}

function addBulkCommands(program: Command): void {
  const load = () => import('./commands/bulk.js');
  reporting(
    program,
    'import <file>',
    'create and update users from CSV or voicemail.conf',
    'vmgate import users.csv --dry-run',
    'vmgate import /etc/asterisk/voicemail.conf',
  )
    .option('--dry-run', 'show what would change, and change nothing')
    .option('--skip-bad-rows', 'import the good rows even if some are bad; the exit code is then 3')
    .option('--permanent', 'do not make users change the PINs and passwords that a CSV file supplies')
    .option('--overwrite', 'put back a supplied PIN or password that has since been changed')
    .option('--pins <file>', 'where to write one-time PINs (default: one-time-pins-TIME.csv)')
    .option('--invite', 'mail a link in place of each one-time PIN, to those who have an address')
    .option('--spool <folder>', "Asterisk's spool, for PINs kept in secret.conf (default: as in asterisk.conf)")
    .action(lazy(load, 'importFile'));
  command(program, 'export', 'print every user as CSV, without secrets', 'vmgate export > users.csv').action(
    lazy(load, 'exportFile'),
  );
}

function addUpkeepCommands(program: Command): void {
  reporting(
    program,
    'audit [extension]',
    'print the latest audit events',
    'vmgate audit 2001',
    'vmgate audit --event locked --since yesterday --json',
  )
    .option('--extension <extension>', 'only those of this extension')
    .option('--event <name>', 'only those of this kind')
    .option('--since <time>', 'only those from this date or time on')
    .option('--limit <count>', 'how many', wholeNumber, 50)
    .action(lazy(() => import('./commands/audit.js'), 'audit'));
  reporting(
    program.command('task').description('run scheduled tasks'),
    'run',
    'run a scheduled task now',
    'vmgate task run inactive-users',
  )
    .addArgument(
      new Argument('<task>', 'which').choices(['inactive-users', 'reminders', 'trim-audit', 'directory-leavers']),
    )
    .option('--dry-run', 'for directory-leavers: list who would be set inactive, and change nothing')
    .option('--force', 'for directory-leavers: go on however many users are missing from the directory')
    .action(lazy(() => import('./commands/task.js'), 'run'));
}

function addBranchCommands(program: Command): void {
  const load = () => import('./commands/branch.js');
  const branch = program.command('branch').description('provision branch sites from this centre');
  command(
    branch,
    'add <name>',
    "add a branch or replace its login; its administrator's password is read from standard input or a hidden prompt",
    'vmgate branch add north --url https://north.example.com:8443 --username centre',
  )
    .requiredOption('--url <url>', "the branch's HTTP port")
    .requiredOption('--username <alias>', 'an administrator of the branch')
    .action(lazy(load, 'add'));
  command(
    branch,
    'assign <name> <extension...>',
    'have a branch sent these users',
    'vmgate branch assign north 2001 2002',
  ).action(lazy(load, 'assign'));
  command(
    branch,
    'unassign <name> <extension...>',
    'have these users removed from a branch',
    'vmgate branch unassign north 2002',
  ).action(lazy(load, 'unassign'));
  reporting(
    branch,
    'provision <name>',
    'send a branch its users now, and wait for the result',
    'vmgate branch provision north',
  ).action(lazy(load, 'provision'));
  reporting(
    branch,
    'list',
    'list branches, with when each was last sent its users, and whether changes are waiting',
    'vmgate branch list',
  ).action(lazy(load, 'list'));
  command(
    branch,
    'remove <name>',
    'forget a branch; first unassign its users and run "vmgate branch provision"',
    'vmgate branch remove north',
  ).action(lazy(load, 'remove'));
}

export function buildProgram(): Command {
  const program = new Command('vmgate').description(description).version(version).exitOverride();
  // Commander quotes what it does not understand, which could be a secret given as an argument by mistake.
  const withoutValues = (text: string): string =>
    text.replace(/(unknown option '-[^='\d]*)[^']*'/, "$1'").replace(/(but got \d+):.*/, '$1.');
  program.configureOutput({ outputError: (text, write) => write(withoutValues(text)) });
  program.showHelpAfterError('Add --help for usage. Secrets are read from standard input, never from arguments.');
  for (const add of [
    addServerCommands,
    addPbxCommands,
    addUserCommands,
    addCredentialCommands,
    addTokenCommands,
    addBulkCommands,
    addBackupCommands,
    addUpkeepCommands,
    addBranchCommands,
  ])
    add(program);
  return program;
}
