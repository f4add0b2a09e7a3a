import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { relayTo } from '../support/relay.js';
import { Stack } from '../support/stack.js';
import { PIN, times } from '../support/stores.js';
import { until } from '../support/until.js';

async function stackFor({ onTestFinished }) {
  const stack = await new Stack().start();
  onTestFinished(() => stack.stop());
  return stack;
}
const OUTAGE = ['unavailable', 'try-later', 'goodbye'];

describe.concurrent('Asterisk', () => {
  test('killed with calls up, and away for over a minute', { timeout: 180_000 }, async (context) => {
    const stack = await stackFor(context);
    const node = await stack.startNode();
    const [inside, choosing] = await times(2, () => stack.user());
    await Promise.all([
      stack.dialIntoMailbox(inside),
      stack.dialWithPin(choosing).then((phone) => phone.answer('menu', '4')),
    ]);
    await stack.asterisk.service.stop('SIGKILL');
    await delay(62_000);
    expect(await node.failing()).toEqual(['asterisk']);
    expect([await stack.sessions(inside), await stack.sessions(choosing)]).toEqual([0, 0]);

    await stack.asterisk.service.start();
    await node.ready();
    await stack.dialIntoMailbox(inside);

    await stack.asterisk.service.stop('SIGKILL');
    await stack.asterisk.service.start();
    await node.ready();
    await until(async () => (await stack.sessions(inside)) === 0, 'a quick restart to free the session', 5000);
  });

  test('absent at start, then refusing the password, then mended', async (context) => {
    const stack = await stackFor(context);
    const { service, config, ari } = stack.asterisk;
    const file = join(config, 'vmgate-ari.conf');
    const right = readFileSync(file, 'utf8');
    await service.stop();
    const node = await stack.launchNode();
    await node.logged('ECONNREFUSED');

    writeFileSync(file, right.replace(ari.ARI_PASSWORD, 'another'));
    await service.start();
    await node.logged('401');
    expect(await node.failing()).toEqual(['asterisk']);
    expect(await (await stack.dial('2001')).hearToEnd()).toEqual(OUTAGE);

    await service.stop();
    writeFileSync(file, right);
    await service.start();
    await node.ready();
    await stack.dialIntoMailbox(await stack.user());
    for (const line of node.stdout.trim().split('\n')) expect(JSON.parse(line)).toHaveProperty('msg');
    expect(node.stdout + node.stderr).not.toContain(ari.ARI_PASSWORD);
  });

  test('with its event socket half open', async (context) => {
    const stack = await stackFor(context);
    const relay = await relayTo(new URL(stack.env.ARI_URL).port);
    context.onTestFinished(relay.close);
    const node = await stack.startNode({ ARI_URL: `http://127.0.0.1:${relay.port}` });
    const [staying, leaving, keying] = await times(3, () => stack.user());
    const [stays, leaves] = await Promise.all([stack.dialIntoMailbox(staying), stack.dialIntoMailbox(leaving)]);
    const keys = await stack.dial(keying);
    await keys.hear('enter-pin');

    relay.silence(({ isWebSocket }) => isWebSocket);
    const [arriving] = await Promise.all([stack.dial(keying), leaves.hangUp(), keys.press(`${PIN}#`)]);
    expect(await arriving.hearToEnd()).toEqual(OUTAGE);
    expect((await keys.hearToEnd()).slice(-3)).toEqual(OUTAGE);
    expect(node.stdout).toContain('stopped answering pings');

    await node.ready();
    await until(async () => (await stack.sessions(leaving)) === 0, 'the call that has gone to free its session', 5000);
    expect(await stack.sessions(staying)).toBe(1);
    await stays.hangUp();
    await until(async () => (await stack.sessions(staying)) === 0, 'the later hang-up to be noticed', 5000);
    await stack.dialIntoMailbox(keying);
  });

  test('with a prompt missing, and one that does not finish', async (context) => {
    const stack = await stackFor(context);
    const node = await stack.startNode({ PROMPT_SOUNDS: 'enter-pin=custom/gone,menu=demo-instruct' });
    const phone = await stack.dial(await stack.user());
    // A sound is known to be missing by how soon it ends, which a busy machine can hide. So the question is put thrice.
    for (const keys of ['#', '#', `${PIN}#`]) await phone.answer('other-mailbox', keys);
    await phone.hear('demo-instruct', 'vm-youhave');
    expect(node.stdout).toMatch(/"media":"sound:custom\/gone".*sound missing/);
    expect(node.stdout).toMatch(/"media":"sound:demo-instruct".*never finished/);
  });
});
