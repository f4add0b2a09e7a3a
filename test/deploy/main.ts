/**
 * `npm run test:deploy`. It builds the images in a store of its own, and then runs each test file in new network, mount and
 * process namespaces. So the containers reach nothing outside, take none of the machine's ports, and end with the run.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { findAsterisk, findBaresip } from '../../src/programs/find.js';
import { ROOT } from '../support/command.js';
import { buildImages } from './images.js';
import { buildInstallables } from './installables.js';
import { attempt, LIMITS, must } from './shell.js';

const PACKAGES = [
  ...'podman podman-compose netavark aardvark-dns iptables iproute2 runc debootstrap'.split(' '),
  ...'lintian file qemu-user'.split(' '),
];

async function installPackages() {
  const { code, stdout } = await attempt(['dpkg-query', '--show', '--showformat=${db:Status-Status}\n', ...PACKAGES]);
  if (code === 0 && /^(installed\n)+$/.test(stdout)) return;
  console.error(`Installing ${PACKAGES.join(', ')}...`);
  await attempt(['apt-get', 'update']);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  await must(['apt-get', 'install', '-y', '--no-install-recommends', ...PACKAGES], { env });
}

/** Points podman at a store in `folder`, away from the machine's own. It can also read the images of `lender`. */
function useStore(folder, lender?) {
  mkdirSync(folder, { recursive: true });
  process.env.CONTAINERS_CONF = join(folder, 'containers.conf');
  writeFileSync(
    process.env.CONTAINERS_CONF,
    `[containers]
default_ulimits = ${JSON.stringify(LIMITS)}
pids_limit = 0
log_driver = "k8s-file"
[network]
network_backend = "netavark"
network_config_dir = "${folder}/networks"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
lock_type = "file"
tmp_dir = "${folder}/tmp"
`,
  );
  process.env.CONTAINERS_STORAGE_CONF = join(folder, 'storage.conf');
  writeFileSync(
    process.env.CONTAINERS_STORAGE_CONF,
    `[storage]
driver = "overlay"
graphroot = "${folder}/graph"
runroot = "${folder}/run"
[storage.options]
additionalimagestores = [${lender ? `"${lender}/graph"` : ''}]
[storage.options.overlay]
skip_mount_home = "true"
`,
  );
}

/**
 * Debian testing's systemd needs cgroup v2, which a machine may have only beside v1. The tests get a cgroup of their
 * own in it, which is removed with whatever podman made below it.
 */
const ISOLATE = `
  mount -t cgroup2 none /sys/fs/cgroup 2>/dev/null || test -e /sys/fs/cgroup/cgroup.procs || exit
  group=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/vmgate-deploy-$$
  mkdir "$group" || exit
  trap : INT TERM
  sh -c 'echo $$ > "$0/cgroup.procs" && exec "$@"' "$group" \\
    unshare --cgroup --net --mount --pid --fork --kill-child --mount-proc sh -ec '
      umount /sys/fs/cgroup
      mount -t cgroup2 none /sys/fs/cgroup
      mkdir /sys/fs/cgroup/tests
      echo $$ > /sys/fs/cgroup/tests/cgroup.procs
      mount -t tmpfs none /run
      ip link set lo up
      "$@"
      exit' sh "$@"
  code=$?
  find "$group" -depth -type d -delete
  exit $code`;

if (process.getuid() !== 0) {
  console.error('These tests run containers, and need root.');
  process.exit(1);
}
// Ctrl-C reaches the programs that are running. This one stays to clean up after them.
process.on('SIGINT', () => {});

const cache = resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'vmgate/deploy');
const work = mkdtempSync(join(tmpdir(), 'vmgate-deploy-'));
try {
  const wanted = process.argv.slice(2);
  const files = readdirSync(join(ROOT, 'test/deploy')).filter(
    (name) => name.endsWith('.test.ts') && (wanted.length === 0 || wanted.some((part) => name.includes(part))),
  );
  if (files.length === 0) throw new Error(`no file in test/deploy matches ${wanted.join(' ')}`);
  await installPackages();
  // The caller's phone, and the sounds that its ear knows.
  await findBaresip({ progress: console.error });
  await findAsterisk({ progress: console.error });
  useStore(join(cache, 'store'));
  await buildImages(files, cache, work);
  process.env.INSTALLABLES = join(work, 'installables');
  await buildInstallables(files, process.env.INSTALLABLES);

  const codes = await Promise.all(
    files.map(async (name) => {
      useStore(join(work, name), join(cache, 'store'));
      const vitest = ['node_modules/.bin/vitest', 'run', '--config', 'vitest.deploy.config.ts', name];
      const isolated = ['--mount', 'sh', '-c', ISOLATE, 'sh', ...vitest];
      const tests = spawn('unshare', isolated, { cwd: ROOT, stdio: ['ignore', 'inherit', 'inherit'] });
      return (await once(tests, 'close'))[0];
    }),
  );
  process.exitCode = codes.every((code) => code === 0) ? 0 : 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}
