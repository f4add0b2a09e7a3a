import { readFileSync } from 'node:fs';
import { Command } from 'commander';

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

/** A command's code is loaded only when it runs, so that each starts quickly. */
function lazy<Module extends Record<Name, (...args: never[]) => Promise<void>>, Name extends string>(
  load: () => Promise<Module>,
  name: Name,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => (await load())[name](...(args as never[]));
}

function command(parent: Command, usage: string, summary: string, ...examples: string[]): Command {
  const help = `\nExample${examples.length > 1 ? 's' : ''}:\n${examples.map((example) => `  ${example}`).join('\n')}`;
  return parent.command(usage).description(summary).addHelpText('after', help);
}

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function addServerCommands(program: Command): void {
  command(program, 'serve', 'take calls, using the services that the environment names', 'vmgate serve').action(
    lazy(() => import('./commands/serve.js'), 'serve'),
  );
  command(
    program,
    'standalone',
    'run Asterisk, Redis, PostgreSQL and the server together, on loopback',
    'SIP_PORT=5070 vmgate standalone',
  ).action(lazy(() => import('./commands/standalone.js'), 'standalone'));
  command(program, 'migrate', 'create or upgrade the database schema', 'vmgate migrate').action(
    lazy(() => import('./commands/migrate.js'), 'migrateDatabase'),
  );
}

function addUserCommands(program: Command): void {
  const load = () => import('./commands/user.js');
  const user = program.command('user').description('manage users');
  command(
    user,
    'add <extension> [first-name] [last-name]',
    'add a user, and print their one-time PIN',
    'vmgate user add 2001 Sam Sample --alternate +12025550143',
  )
    .option('--first-name <name>', 'given name')
    .option('--last-name <name>', 'family name')
    .option('--alias <alias>', 'sign-in name (default: the extension)')
    .option('--email <address>', 'where Asterisk mails new messages')
    .option('--template <name>', 'template to start from')
    .option('--alternate <number>', 'another number of theirs; may be repeated', collect)
    .option('--json', 'print JSON')
    .action(lazy(load, 'add'));
}

function addPinCommands(program: Command): void {
  const load = () => import('./commands/pin.js');
  const pin = program.command('pin').description('set and check PINs');
  command(
    pin,
    'set <extension>',
    'set a PIN, read from standard input or a hidden prompt',
    'vmgate pin set 2001',
    'vmgate pin set 2001 --permanent < pin.txt',
  )
    .option('--permanent', 'do not make the user change it')
    .action(lazy(load, 'setPin'));
  command(
    pin,
    'check',
    'read one PIN a line, and print "ok" or the rules that it breaks',
    'vmgate pin check --extension 2001 < candidates.txt',
  )
    .option('--extension <extension>', "apply this user's rule, name and numbers")
    .action(lazy(load, 'checkPins'));
}

export function buildProgram(): Command {
  const program = new Command('vmgate').description(description).version(version).exitOverride();
  // Commander quotes what it does not understand, which could be a secret given as an argument by mistake.
  program.configureOutput({
    outputError: (text, write) =>
      write(text.replace(/(unknown option '-[^='\d]*)[^']*'/, "$1'").replace(/(but got \d+):.*/, '$1.')),
  });
  program.showHelpAfterError('Add --help for usage. Secrets are read from standard input, never from arguments.');
  addServerCommands(program);
  addUserCommands(program);
  addPinCommands(program);
  return program;
}
