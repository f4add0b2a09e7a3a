/** The package's scripts, in a folder that stands for a machine. test/deploy runs them under dpkg and systemd. */
import { execFileSync, spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'dotenv';
import { describe, expect, test } from 'vitest';
import { ROOT, scratch } from '../support/command.js';

const SETTINGS = 'etc/vmgate/.env';
const UNIT = 'etc/systemd/system/vmgate.service';
const WANTED = 'etc/systemd/system/multi-user.target.wants';
const COMPLETE = `DATABASE_URL=postgres://vmgate:a@localhost/vmgate\nREDIS_URL=redis://b\nARI_URL=http://c\nARI_USERNAME=d\nARI_PASSWORD=e\nCREDENTIAL_PEPPER=f\n`;
const ADOPTED = {
  'etc/asterisk/extensions.conf': '#include vmgate-dialplan.conf\n',
  'etc/asterisk/vmgate-dialplan.conf': '',
};
const postgres = (existing = '') =>
  `sql=$(cat); echo "$sql" >> "$DPKG_ROOT/sql"; case $sql in SHOW*) echo 5433 ;; SELECT*) echo ${existing} ;; esac`;
const LOCAL_STORES = { runuser: postgres(), 'redis-cli': 'echo PONG' };

/** `programs` are shell scripts. The others that would act on this machine fail. */
function machine(files = {}, programs = {}) {
  const root = scratch();
  const path = (name) => join(root, name);
  const put = (name, text, mode = 0o600) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), text, { mode });
  };
  cpSync(join(ROOT, 'packaging/scripts'), path('usr/lib/vmgate/scripts'), { recursive: true });
  cpSync(join(ROOT, '.env.example'), path('usr/lib/vmgate/.env.example'));
  cpSync(join(ROOT, 'systemd'), path('usr/lib/systemd/system'), { recursive: true });
  for (const [name, text] of Object.entries(files)) put(name, text);
  const absent = 'runuser redis-cli valkey-cli asterisk systemctl deb-systemd-helper deb-systemd-invoke'.split(' ');
  for (const name of absent) put(`bin/${name}`, `#!/bin/sh\n${programs[name] ?? 'exit 1'}\n`, 0o755);

  const run = (script, args, env = {}) => {
    const { status, stdout, stderr } = spawnSync(script, args, {
      env: { PATH: `${path('bin')}:/usr/bin:/bin`, DPKG_ROOT: root, ...env },
    });
    return { status, output: `${stdout}${stderr}` };
  };
  return {
    path,
    read: (name) => readFileSync(path(name), 'utf8'),
    has: (name) => existsSync(path(name)),
    link: (name, target) => {
      mkdirSync(dirname(path(name)), { recursive: true });
      symlinkSync(target, path(name));
    },
    script: (name) => run(path(`usr/lib/vmgate/scripts/${name}`), []),
    dpkg: (name, action, env?) => run(join(ROOT, 'packaging/control', name), [action], env),
  };
}

describe('settings', () => {
  test('with local stores it makes them all, once, and prints no secret', () => {
    const { script, read, path } = machine({}, LOCAL_STORES);
    const { status, output } = script('make-settings');
    const made = read(SETTINGS);
    const password = /PASSWORD '(\w{64})'/.exec(read('sql'))[1];
    expect(parse(made)).toEqual({
      DATABASE_URL: `postgres://vmgate:${password}@localhost:5433/vmgate`,
      REDIS_URL: 'redis://localhost:6379',
      ARI_URL: 'http://localhost:8088',
      ARI_USERNAME: 'vmgate',
      ARI_PASSWORD: expect.stringMatching(/^\w{64}$/),
      CREDENTIAL_PEPPER: expect.stringMatching(/^\w{64}$/),
    });
    expect(made.match(/^CREDENTIAL_PEPPER=/gm)).toHaveLength(1);
    expect(statSync(path(SETTINGS)).mode & 0o777).toBe(0o600);
    expect(status).toBe(0);
    expect(output).toContain('KEEP A COPY');
    expect(output).not.toMatch(/\w{64}/);
    expect(script('make-settings')).toEqual({ status: 0, output: '' });
    expect(read(SETTINGS)).toBe(made);
  });

  test.each([
    ['no stores', {}, ['DATABASE_URL', 'REDIS_URL', 'CREDENTIAL_PEPPER']],
    ['a Redis with a password', { ...LOCAL_STORES, 'redis-cli': 'echo NOAUTH' }, ['REDIS_URL']],
    ['a database of that name', { ...LOCAL_STORES, runuser: postgres('1') }, ['DATABASE_URL', 'CREDENTIAL_PEPPER']],
  ])('with %s it says what to set', (_name, programs, missing) => {
    const { script, read } = machine({}, programs);
    const { status, output } = script('make-settings');
    expect(status).toBe(1);
    expect(output.match(/(?<=^ {2})\w+/gm)).toEqual(missing);
    expect(Object.entries(parse(read(SETTINGS))).flatMap(([name, value]) => (value ? [] : name))).toEqual(missing);
  });

  test('a database that the site has named gets no new pepper', () => {
    const { script, read, has } = machine({ [SETTINGS]: 'DATABASE_URL=postgres://elsewhere/vmgate' }, LOCAL_STORES);
    expect(script('make-settings').output).toContain('  CREDENTIAL_PEPPER');
    expect(parse(read(SETTINGS)).DATABASE_URL).toBe('postgres://elsewhere/vmgate');
    expect(read(SETTINGS)).not.toContain('PEPPER');
    expect(has('sql')).toBe(false);
  });

  test.each([
    'CREDENTIAL_PEPPER=mine',
    'DATABASE_URL= # none yet\rCREDENTIAL_PEPPER=mine\r',
    'export CREDENTIAL_PEPPER = "mine"\r\n',
    "\uFEFFCREDENTIAL_PEPPER='#mine'\n",
    "CREDENTIAL_PEPPER=' mine'\n",
    'CREDENTIAL_PEPPER=\nCREDENTIAL_PEPPER=mine\nCREDENTIAL_PEPPER_PREVIOUS=\n',
  ])('the pepper in %j is kept', (text) => {
    const { script, read } = machine({ [SETTINGS]: text }, LOCAL_STORES);
    expect(script('make-settings')).toEqual({ status: 0, output: 'Made the database vmgate.\n' });
    expect(read(SETTINGS).startsWith(text)).toBe(true);
    expect(parse(read(SETTINGS)).CREDENTIAL_PEPPER).toContain('mine');
  });

  test('a file in UTF-16 is left alone', () => {
    const bytes = Buffer.from(COMPLETE, 'utf16le');
    const { script, path } = machine({ [SETTINGS]: bytes }, LOCAL_STORES);
    expect(script('make-settings')).toEqual({ status: 1, output: expect.stringContaining('Save it as UTF-8') });
    expect(readFileSync(path(SETTINGS))).toEqual(bytes);
  });
});

describe('over an installation by npm', () => {
  const released = execFileSync('git', ['show', 'fc75c88:systemd/vmgate.service'], { cwd: ROOT, encoding: 'utf8' });

  test.each([
    ['the last release’s', released],
    ['that one, reading the spool', released.replace('#Supp', 'Supp')],
    ['today’s', readFileSync(join(ROOT, 'systemd/vmgate.service'), 'utf8')],
  ])('the command and the unit become the package’s: %s', (_name, unit) => {
    const { script, link, path, has } = machine({ [UNIT]: unit, [SETTINGS]: COMPLETE, ...ADOPTED });
    link('usr/local/bin/vmgate', '../lib/node_modules/vmgate/dist/cli/vmgate.cjs');
    link(`${WANTED}/vmgate.service`, `/${UNIT}`);
    expect(script('take-over-from-npm').status).toBe(0);
    expect(has(UNIT)).toBe(false);
    expect(readlinkSync(path('usr/local/bin/vmgate'))).toBe('/usr/bin/vmgate');
    for (const name of ['vmgate.service', 'vmgate-follow.service'])
      expect(readlinkSync(path(`${WANTED}/${name}`))).toBe(`/usr/lib/systemd/system/${name}`);
  });

  test('a unit or a command of the site’s own is kept, and named', () => {
    const files = { [UNIT]: released.replace('serve\n', 'serve --branch\n'), 'usr/local/bin/vmgate': 'mine' };
    const { script, read } = machine(files);
    expect(script('take-over-from-npm').output.match(/(?<=^Warning: \/)\S+/gm)).toEqual(['usr/local/bin/vmgate', UNIT]);
    for (const [name, text] of Object.entries(files)) expect(read(name)).toBe(text);
  });

  test.each([
    ['is not adopted', { [UNIT]: released, [SETTINGS]: COMPLETE }],
    ['has only been given an adopted configuration', { [SETTINGS]: COMPLETE, ...ADOPTED }],
    ['has two PBXs', { [UNIT]: released, [SETTINGS]: COMPLETE.replace('//c', '//c, http://d'), ...ADOPTED }],
    ['has its database elsewhere', { [UNIT]: released, [SETTINGS]: COMPLETE.replace('localhost', 'db'), ...ADOPTED }],
  ])('the follower stays off on a site that %s', (_name, files) => {
    const { script, has } = machine(files);
    expect(script('take-over-from-npm').status).toBe(0);
    expect(has(WANTED)).toBe(false);
  });
});

describe('removing', () => {
  test.each([
    ['its files', ADOPTED, {}],
    ['the running Asterisk', {}, { asterisk: 'echo "9. Stasis(vmgate)"' }],
  ])('is refused on a PBX that is adopted, going by %s', (_name, files, programs) => {
    const { dpkg } = machine(files, programs);
    expect(dpkg('prerm', 'remove')).toEqual({ status: 1, output: expect.stringContaining('"vmgate adopt --undo"') });
    expect(dpkg('prerm', 'upgrade').status).toBe(0);
    expect(dpkg('prerm', 'remove', { VMGATE_REMOVE_ANYWAY: 'yes' }).status).toBe(0);
  });

  test('goes ahead on any other, and purging keeps the pepper', () => {
    const { dpkg, read } = machine({
      'etc/asterisk/extensions.conf': ';#include vmgate-dialplan.conf\n',
      [SETTINGS]: COMPLETE,
    });
    const steps = [dpkg('prerm', 'remove'), dpkg('postrm', 'remove'), dpkg('postrm', 'purge')];
    expect(steps.map(({ status }) => status)).toEqual([0, 0, 0]);
    expect(read(SETTINGS)).toBe(COMPLETE);
  });
});
