/** The package on a machine that has no stores, which is then told where they are. */
import { expect, test } from 'vitest';
import { boot, sh, succeed, type, useMachines } from './machine.js';

useMachines();

test('apt install without the stores says what to set, and starts nothing', async () => {
  await boot('pbx-12');
  const output = await succeed('apt install -y --no-install-recommends /mnt/today/*_$(dpkg --print-architecture).deb');
  expect(output.match(/(?<=^ {2})[A-Z_]+(?=[=,])/gm)).toEqual(['DATABASE_URL', 'REDIS_URL', 'CREDENTIAL_PEPPER']);
  expect((await type('systemctl is-enabled vmgate')).stdout).toBe('disabled\n');
  expect(await sh('dpkg --audit')).toBe('');
});

test('dpkg-reconfigure then starts it on the site’s own database, with its settings unchanged', async () => {
  await succeed(`apt install -y postgresql redis-server
    cd / && su postgres -c psql <<< "CREATE USER site PASSWORD 'its-own'; CREATE DATABASE voice OWNER site ENCODING UTF8 TEMPLATE template0"
    printf '%s\\n' DATABASE_URL=postgres://site:its-own@localhost/voice REDIS_URL=redis://localhost:6379/3 \\
      CREDENTIAL_PEPPER=$(openssl rand -hex 32) >> /etc/vmgate/.env`);
  const settings = await sh('cat /etc/vmgate/.env');
  expect(await succeed('dpkg-reconfigure vmgate')).toContain('vmgate is started');
  expect(await sh('cat /etc/vmgate/.env')).toBe(settings);
  expect(await sh('systemctl is-enabled vmgate')).toBe('enabled');
  await expect.poll(async () => (await fetch('http://127.0.0.1:8080/healthz')).status).toBe(200);
});
