import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { unpackAsterisk } from '../../src/programs/find.js';
import { freePort } from '../../src/programs/ports.js';
import { run, shellWord, withArguments } from '../../src/programs/program.js';
import { Service } from '../../src/programs/service.js';
import { launch, ROOT, scratch } from './command.js';
import { officePhones } from './office-phones.js';
import { Phone } from './phone.js';
import { fetching, Stores } from './stores.js';
import { until } from './until.js';

/**
 * Somebody's PBX: the configuration that Debian's package installs, moved to a folder of its own and to free ports on
 * loopback, beside vmgate's stores. Any caller is let into the context `office`.
 */
export class DebianPbx extends Stores {
  root = scratch();
  config = join(this.root, 'etc/asterisk');
  spool = join(this.root, 'spool');
  sounds = join(this.root, 'data/sounds');
  /** What the phone of 2001 was last told: whether messages are waiting. */
  lamp;
  service;
  sipPort;
  private program;

  /** `additions` go at the end of the files that they name. `prepare` may change anything else before Asterisk starts. */
  async start(additions = {}, prepare = (_pbx) => {}) {
    await super.start();
    const { root, install } = await unpackAsterisk(fetching);
    cpSync(join(root, 'etc/asterisk'), this.config, { recursive: true });
    cpSync(join(root, 'var/spool/asterisk'), this.spool, { recursive: true });
    for (const folder of [this.sounds, join(this.root, 'state'), join(this.root, 'bin'), join(this.root, 'agi')])
      mkdirSync(folder, { recursive: true });
    symlinkSync(install.sounds, join(this.sounds, 'en'));
    for (const name of ['documentation', 'rest-api'])
      symlinkSync(join(install.data, name), join(this.root, 'data', name));

    const places = {
      etc: this.config,
      mod: install.modules,
      data: join(this.root, 'data'),
      spool: this.spool,
      agi: join(this.root, 'agi'),
    };
    this.edit('asterisk.conf', /^\[directories\]\(!\)/m, '[directories]');
    this.edit(
      'asterisk.conf',
      /^ast(\w+)dir => .*/gm,
      (_, name) => `ast${name}dir => ${places[name] ?? join(this.root, 'state')}`,
    );
    // As it comes, the package loads two voicemail modules, and is left with neither's applications.
    this.edit('modules.conf', /^autoload=yes/m, 'autoload=yes\nnoload => app_voicemail_odbc.so');
    this.edit('manager.conf', 'port = 5038', `port = ${await freePort()}`);
    this.edit('iax.conf', /^\[general\]$/m, `[general]\nbindport=${await freePort()}\nbindaddr=127.0.0.1`);
    this.sipPort = await freePort();
    this.append('pjsip.conf', phones(this.sipPort, await this.listenForLamp()));
    for (const [name, text] of Object.entries(additions)) this.append(name, text);

    this.program = withArguments(install.program, '-C', this.path('asterisk.conf'));
    this.putOnPath('');
    Object.assign(this.env, {
      ARI_URL: `http://127.0.0.1:${await freePort()}`,
      ARI_USERNAME: 'vmgate',
      ARI_PASSWORD: 'ari;Secret-7',
      PATH: `${join(this.root, 'bin')}:${process.env.PATH}`,
    });
    await prepare(this);
    this.service = new Service({
      name: 'Asterisk',
      program: withArguments({ ...this.program, env: { PATH: this.env.PATH } }, '-f'),
      logFile: join(this.root, 'asterisk.log'),
      isReady: async (output) => output.includes('Asterisk Ready.'),
    });
    await this.run(this.service);
    return this;
  }

  /** Call it before Asterisk starts. Its `res_config_pgsql` then reaches vmgate's database, as its owner. */
  connectToPostgres() {
    const { port, username, password } = new URL(this.env.DATABASE_URL);
    const login = `dbhost=127.0.0.1\ndbport=${port}\ndbname=vmgate\ndbuser=${username}\ndbpass=${password}\n`;
    writeFileSync(this.path('res_pgsql.conf'), `[general]\n${login}`);
    this.edit('modules.conf', 'noload => res_config_pgsql.so', '');
  }

  /** Call it before Asterisk starts. */
  addLibraries(folder) {
    this.program.command[this.program.command.indexOf('--library-path') + 1] += `:${folder}`;
  }

  /** Writes the `asterisk` that commands find. `before` is shell that runs first. */
  putOnPath(before) {
    const script = `#!/bin/sh\n${before}\nexec ${this.program.command.slice(0, -2).map(shellWord).join(' ')} "$@"\n`;
    writeFileSync(join(this.root, 'bin/asterisk'), script, { mode: 0o755 });
  }

  path = (name) => join(this.config, name);
  read = (name) => readFileSync(this.path(name), 'utf8');
  cli = (command) => run(withArguments(this.program, '-rx', command));
  adopt = (flags = ['--yes'], options?) => this.command(['adopt', this.config, ...flags], options);

  /** Runs `vmgate follow` as a process of its own. Under root, it has only the capabilities that its unit gives it. */
  launchFollower() {
    const wrapper =
      process.getuid() === 0 ? ['setpriv', `--bounding-set=-all,${unitsCapabilities()}`, '--no-new-privs'] : [];
    const follower = launch(['follow', this.config], this.env, { wrapper });
    const kill = (signal = 'SIGKILL') => {
      follower.child.kill(signal);
      return follower.exited;
    };
    this.cleanups.push(kill);
    const logged = (text) => until(() => follower.stdout.includes(text), `the follower to log "${text}"`);
    return Object.assign(follower, { kill, logged });
  }

  append(name, text) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    appendFileSync(this.path(name), text);
  }

  edit(name, from, to) {
    const before = this.read(name);
    if (before.replace(from, to) === before) throw new Error(`${name} has no ${from}`);
    writeFileSync(this.path(name), before.replace(from, to));
  }

  /** Every file and folder that adopting could touch, with what each file holds. */
  snapshot() {
    const within = (folder) => readdirSync(folder, { recursive: true, withFileTypes: true });
    const files = [
      ...within(join(this.root, 'etc')),
      ...within(this.spool).filter(({ name }) => /^(secret.conf|recording)$/.test(name)),
    ];
    const contents = files.map((file) => {
      const path = join(file.parentPath, file.name);
      return [path.replace(this.root, ''), file.isFile() ? readFileSync(path, 'latin1') : 'a folder'];
    });
    return { ...Object.fromEntries(contents), prompts: existsSync(join(this.sounds, 'vmgate')) };
  }

  /** The doctor's faults, a line each. */
  async faults(...flags) {
    const { stdout, stderr } = await this.command(['doctor', '--json', ...flags]);
    if (stderr.includes('DeprecationWarning')) throw new Error(stderr);
    return JSON.parse(stdout).flatMap(({ ok, check, detail, fix }) => (ok ? [] : `${check}: ${detail} | ${fix}`));
  }

  async dial(from, number, headers?) {
    const phone = await Phone.dial(this.sipPort, number, from, headers);
    this.cleanups.push(phone.hangUp);
    return phone;
  }

  async dialWithPin(from, number, pin) {
    const phone = await this.dial(from, number);
    await phone.answer('password', `${pin}#`);
    return phone;
  }

  /** What the dialplan has noted with `Set(DB(test/NAME)=...)`. */
  noted = async (name) => new RegExp(`^/test/${name} +: (\\S*)`, 'm').exec(await this.cli('database show test'))?.[1];

  private async listenForLamp() {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    this.cleanups.push(() => socket.close());
    socket.on('message', (bytes, peer) => {
      const message = bytes.toString();
      this.lamp = /^Messages-Waiting: (\w+)/m.exec(message)?.[1] ?? this.lamp;
      const echoed = message.split('\r\n').filter((line) => /^(Via|From|To|Call-ID|CSeq):/.test(line));
      socket.send(['SIP/2.0 200 OK', ...echoed, 'Content-Length: 0', '', ''].join('\r\n'), peer.port, peer.address);
    });
    await once(socket, 'listening');
    return socket.address().port;
  }
}

function unitsCapabilities() {
  const [, names] = /^CapabilityBoundingSet=(.*)/m.exec(
    readFileSync(join(ROOT, 'systemd/vmgate-follow.service'), 'utf8'),
  );
  return names.replaceAll('CAP_', '+').replaceAll(' ', ',').toLowerCase();
}

const phones = (sipPort, lampPort) => `${officePhones(sipPort)}
[desk]
type = endpoint
aors = desk
mailboxes = 2001@default

[desk]
type = aor
contact = sip:desk@127.0.0.1:${lampPort}
`;
