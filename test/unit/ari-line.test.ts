import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { AriLine } from '../../src/ari/ari-line.js';
import { AriError } from '../../src/ari/transport.js';
import { CallEnded } from '../../src/call/line.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  expect(vi.getTimerCount()).toBe(0);
  vi.useRealTimers();
});

/** A line whose commands are written down. `react` runs as each is received, before its reply. */
function lineWith(react = (_command, _line) => {}) {
  const commands: string[] = [];
  const ids = new Map();
  const operation = (describe) => async (parameters) => {
    commands.push(describe(parameters));
    await react(commands.at(-1), line);
  };
  const play = ({ playbackId, media }) => {
    const name = media.split('sound:silence')[0].replaceAll('sound:vmgate/', '').slice(0, -1) || 'silence';
    ids.set(playbackId, name).set(name, playbackId);
    return `play ${name}`;
  };
  const rest = {
    applications: { subscribe: operation(() => 'subscribe'), unsubscribe: async () => {} },
    channels: {
      list: async () => [],
      playWithId: operation(play),
      getChannelVar: async ({ variable }) => {
        const set = /\?(.*?):VMGATE_LATE/.exec(variable);
        if (set) await operation(() => `set ${set[1]}`)({});
        return { value: 'vmgate ' };
      },
      continueInDialplan: operation(({ context }) => `continue ${context}`),
    },
    playbacks: { stop: operation(({ playbackId }) => `stop ${ids.get(playbackId)}`) },
  };
  const log = { warn: vi.fn(), error: vi.fn() };
  const line = new AriLine(
    { channel: { id: '1.1', caller: { number: '' }, language: 'en' }, entryPoint: { is: 'login', context: null } },
    { app: 'vmgate', rest, replaced: {}, sounds: { installed: async () => null } },
    log,
  );
  const finish = (name, type = 'PlaybackContinuing') =>
    line.handle({ type, playback: { id: ids.get(name), state: 'done' } });
  return Object.assign(line, { commands, finish, logged: log });
}
const settle = () => vi.advanceTimersByTimeAsync(0);

test('a playback that finishes before its request is answered still ends the wait', async () => {
  const line = lineWith((command, self) => command === 'play menu' && self.finish('menu'));
  await expect(line.play(['menu'])).resolves.toBeUndefined();
});

test('nothing is stopped until something else is queued behind it', async () => {
  const line = lineWith();
  await line.claim();
  const interruption = new AbortController();
  const playing = line.play(['enter-pin', 'other-mailbox'], interruption.signal);
  interruption.abort();
  await playing;
  await settle();
  line.finish('silence');
  await settle();
  expect(line.commands.slice(2)).toEqual([
    ...['play enter-pin,other-mailbox', 'play silence', 'stop enter-pin,other-mailbox'],
    ...['play silence', 'stop silence'],
  ]);
});

test('a sign-in takes five requests', async () => {
  const line = lineWith((command, self) => command.startsWith('play') && self.finish(command.slice(5)));
  line.entryPoint = { is: 'voicemailmain' };
  await line.claim();
  await line.play(['password']);
  line.handOver({ extension: '1001', context: 'default' });
  await settle();
  expect(line.commands).toEqual([
    'set TIMEOUT(absolute)',
    'subscribe',
    'play sound:vm-password',
    'continue vmgate-leave',
    'stop sound:vm-password',
  ]);
});

test.each([
  ['login', 'vmgate-unavailable busy'],
  ['voicemailmain', 'vmgate-leave busy'],
])('a caller at %s whose mailbox is being flooded is left to the dialplan to tell', async (is, place) => {
  const line = lineWith();
  line.entryPoint = { is };
  const continueAt = vi.spyOn(line.channel, 'continueAt');
  line.exitBy('busy');
  await line.dispose();
  expect(continueAt.mock.calls.map(([{ context, extension }]) => `${context} ${extension}`)).toEqual([place]);
});

test('a playback that never finishes is logged by name, stopped and passed over', async () => {
  const line = lineWith();
  const playing = line.play(['menu']);
  await vi.advanceTimersByTimeAsync(20_000);
  await playing;
  expect(line.logged.error).toHaveBeenCalledWith({ media: 'sound:vmgate/menu' }, 'a playback never finished');
  expect(line.commands).toContain('stop menu');
});

test.each([404, 409, 412])('a %d before the hang-up event is the hang-up', async (status) => {
  const line = lineWith(() => Promise.reject(new AriError(status, 'gone')));
  await expect(line.play(['menu'])).rejects.toThrow(CallEnded);
  await expect(line.record(5)).rejects.toThrow(CallEnded);
  expect(line.logged.error).not.toHaveBeenCalled();
});

test.each([
  ['is logged as what it is', () => {}, 1],
  ['that a hang-up follows is the hang-up', (line) => line.handle({ type: 'StasisEnd' }), 0],
])('a 500 %s', async (_name, next, errors) => {
  vi.useRealTimers();
  const line = lineWith(() => Promise.reject(new AriError(500, '500 Internal Server Error')));
  const playing = expect(line.play(['menu'])).rejects.toThrow(CallEnded);
  await new Promise(setImmediate);
  next(line);
  await playing;
  expect(line.logged.error).toHaveBeenCalledTimes(errors);
  vi.useFakeTimers();
});

test('a call in the mailbox outlasts StasisEnd, even one that overtakes the reply to continue', async () => {
  const line = lineWith((command, self) => command.startsWith('continue') && self.handle({ type: 'StasisEnd' }));
  const done = vi.fn();
  line.handOver({ extension: '1001', context: 'default' }).then(done);
  await settle();
  expect(line.commands).toEqual(['set VMGATE_MAILBOX', 'continue vmgate-mailbox']);
  expect(done).not.toHaveBeenCalled();
  line.handle({ type: 'ChannelDialplan', channel: { dialplan: { context: 'vmgate-mailbox', exten: 'h' } } });
  await settle();
  expect(done).toHaveBeenCalled();
});

test.each([
  ['dials out', '555', ['office 100 1 VoiceMailMain', 'outside 555 1 Dial', 'outside 556 1 Dial']],
  ['returns to a Goto', null, ['office 100 1 VoiceMailMain', 'office 100 2 Goto', 'door open 1 Set']],
  ['opens no mailbox', null, ['vmgate-leave 1001@default 13 Return', 'office 100 2 Goto', 'door open 1 Set']],
])('a call that %s has placed %s, though its steps are read at once', async (_name, dialled, steps) => {
  const line = lineWith();
  const handOver = line.handOver({ extension: '1001', context: 'default' });
  await settle();
  for (const [context, exten, priority, app_name] of steps.map((step) => step.split(' ')))
    line.handle({ type: 'ChannelDialplan', channel: { dialplan: { context, exten, priority: +priority, app_name } } });
  expect(await handOver).toBe(dialled);
});

test('a hang-up during the hand-over never reaches the mailbox', async () => {
  const line = lineWith((command, self) => command.startsWith('set') && self.handle({ type: 'StasisEnd' }));
  await expect(line.handOver({ extension: '1001', context: 'default' })).rejects.toThrow(CallEnded);
  expect(line.commands).toEqual(['set VMGATE_MAILBOX']);
});

test('a hand-over that fails does not leave the caller in silence', async () => {
  const line = lineWith((command) => command === 'continue vmgate-mailbox' && Promise.reject(new AriError(0, 'reset')));
  await expect(line.handOver({ extension: '1001', context: 'default' })).rejects.toThrow(CallEnded);
  await line.dispose();
  expect(line.commands.at(-1)).toBe('continue vmgate-unavailable');
});
