import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { render } from '../pbx/files/templates.js';
import { type Fetching, unpack } from '../programs/apt.js';
import { libraryFolders } from '../programs/find.js';
import { freePort, isListening, LOOPBACK } from '../programs/ports.js';
import { isExecutable, type Program, run } from '../programs/program.js';
import { Service } from '../programs/service.js';
import { shedRoot } from '../programs/unprivileged.js';
import { type Home, writePrivate } from './home.js';

const MASTER = 'vmgate';

export interface LocalDovecot {
  readonly service: Service;
  readonly settings: Readonly<Record<string, string>>;
  /** Asterisk's `mailcmd`. */
  readonly mailCommand: string;
}

export async function findDovecot(fetching: Fetching): Promise<string> {
  return isExecutable('/usr/lib/dovecot/imap')
    ? '/'
    : unpack({ name: 'dovecot', packages: ['dovecot-imapd', 'dovecot-core'] }, fetching);
}

export async function prepareDovecot(home: Home, fetching: Fetching): Promise<LocalDovecot> {
  const [root, port] = await Promise.all([findDovecot(fetching), freePort()]);
  const libexec = join(root, 'usr/lib/dovecot');
  const env = { LD_LIBRARY_PATH: [libexec, join(libexec, 'modules/old-stats'), ...libraryFolders(root)].join(':') };
  const dovecot: Program = { command: [join(root, 'usr/sbin/dovecot')], env };
  const version = (await run({ command: [...dovecot.command, '--version'], env })).startsWith('2.3') ? '2.3' : '2.4';
  const mail = home.folder('mail');

  // Dovecot's sockets need a short path, and its settings one without spaces, which a home need not have.
  const folder = mkdtempSync('/tmp/vmgate-dovecot-');
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  mkdirSync(join(folder, 'state'));
  symlinkSync(mail, join(folder, 'mail'));
  symlinkSync(libexec, join(folder, 'libexec'));
  const relocated = root === '/' ? env : relocate(libexec, folder, env.LD_LIBRARY_PATH);
  const [user, group] = await Promise.all(
    ['-un', '-gn'].map((flag) => run({ command: ['id', flag, ...(process.getuid?.() === 0 ? ['nobody'] : [])] })),
  );
  const values = { RUN_DIR: folder, PORT: port, USER: user?.trim() ?? '', GROUP: group?.trim() ?? '' };
  const password = home.secret('dovecot');
  const config = join(folder, 'dovecot.conf');
  writePrivate(config, render(`dovecot-config/dovecot-${version}.conf`, values));
  writePrivate(join(folder, 'unprivileged.conf'), render('dovecot-config/unprivileged.conf', values));
  writePrivate(join(folder, 'master-users'), `${MASTER}:{PLAIN}${password}\n`);
  writePrivate(join(folder, 'no-users'), '');
  const deliver = join(home.folder('asterisk'), 'deliver.sh');
  writePrivate(deliver, render('dovecot-config/deliver.sh', { MAIL_DIR: mail }));

  // Dovecot would run /usr/bin/doveconf to read its settings, wherever it is itself. These are the arguments that it gives.
  const reading = version === '2.3' ? ['-f', 'service=master', '-m', 'master', '-p', '-e'] : ['-C', '-F'];
  const program: Program = {
    command: [join(root, 'usr/bin/doveconf'), '-c', config, ...reading, ...dovecot.command, '-F', '-c', config],
    env: relocated,
  };
  const wrapper = await shedRoot('Dovecot', dovecot, mail, folder);
  const service = new Service({
    name: 'Dovecot',
    program,
    wrapper,
    logFile: home.logFile('dovecot'),
    isReady: () => isListening(port),
  });
  const settings = {
    IMAP_BACKEND_URL: `imap://${LOOPBACK}:${port}`,
    IMAP_BACKEND_MASTER_USER: MASTER,
    IMAP_BACKEND_MASTER_PASSWORD: password,
    IMAP_BACKEND_USER: '{id}',
  };
  return { service, settings, mailCommand: `sh '${deliver}'` };
}

/**
 * Dovecot's login process loads its TLS module from a path that is compiled in, even with TLS off. So an unpacked
 * Dovecot runs on a copy of its library in which that path is another of the same length, relative to its `base_dir`.
 */
function relocate(libexec: string, folder: string, libraryPath: string): Record<string, string> {
  const library = readFileSync(join(libexec, 'libdovecot.so.0'), 'latin1');
  writeFileSync(
    join(folder, 'libdovecot.so.0'),
    library.replaceAll('/usr/lib/dovecot/modules\0', './././../libexec/modules\0'),
    'latin1',
  );
  return { LD_LIBRARY_PATH: `${folder}:${libraryPath}` };
}
