import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/command.js';
import { Stack } from '../support/stack.js';
import { PIN } from '../support/stores.js';
import { until } from '../support/until.js';
import { timedCall } from './caller.js';
import { cpuMs, residentMb } from './usage.js';

export const CALLERS = 1000;
const extensionOf = (index) => String(200_000 + (index % CALLERS) * 100);

/** What the numbers of `VoiceMailMain`'s own mailboxes begin with. */
const PLAIN = '9';

const DIALPLAN = `
[phones](+)
exten => 8600,1,VoiceMailMain(${PLAIN}\${CALLERID(num)})
 same => n,Hangup()
exten => _8700!,1,Gosub(vmgate-voicemailmain,s,1(\${IF($["\${EXTEN:4}" = ""]?\${CALLERID(num)}:\${EXTEN:4})}))
 same => n,Hangup()
`;

/** One Asterisk with VoiceMailMain at 8600 and vmgate-voicemailmain at 8700, each with a thousand mailboxes in voicemail.conf. */
export class Site extends Stack {
  gate;
  calls = 0;

  async start() {
    await super.start();
    const { service, config } = this.asterisk;
    const extensions = Array.from({ length: CALLERS }, (_, index) => extensionOf(index));
    await service.stop();
    const voicemail = join(config, 'voicemail.conf');
    // Asterisk finds a mailbox by reading down its list, so the two sides' mailboxes take turns in it.
    const boxes = extensions.map((each) => `${each} => -managed-by-vmgate\n${PLAIN}${each} => ${PIN}\n`);
    const general = readFileSync(voicemail, 'utf8').replace('searchcontexts = yes', '');
    writeFileSync(voicemail, `${general}[default]\n${boxes.join('')}`);
    appendFileSync(join(config, 'extensions.conf'), DIALPLAN);
    await service.start();

    await this.manyUsers(extensions);
    await this.settle();
    return this;
  }

  /** Fills the gaps between the callers' extensions with users who never call. Their hashes are copies. */
  async growTo100k() {
    if ((await this.value('SELECT count(*)::int FROM vmgate.users')) >= 100_000) return;
    await this.sql(`
      SET LOCAL enable_seqscan = off;
      INSERT INTO vmgate.users (extension) SELECT n FROM generate_series(200000, 299999) n WHERE n % 100 <> 0;
      INSERT INTO vmgate._secrets (user_id, kind, hash)
      SELECT id, 'pin', (SELECT hash FROM vmgate._secrets LIMIT 1) FROM vmgate.users WHERE needs_enrollment`);
    await this.settle();
  }

  async settle() {
    await this.sql('VACUUM ANALYZE');
    await this.sql('CHECKPOINT');
  }

  async restartGate(settings = {}) {
    await this.gate?.kill();
    this.gate = await this.startNode({
      NODE_OPTIONS: `--expose-gc --require "${join(ROOT, 'test/bench/heap.cjs')}"`,
      ...settings,
    });
  }

  call = (options = {}) =>
    timedCall({ port: this.asterisk.sipPort, number: '8700', from: extensionOf(this.calls++), keys: PIN, ...options });
  callPlain = () => this.call({ number: '8600' });
  extensionOf = extensionOf;

  cpuMs = (pid = this.gate.child.pid) => cpuMs(pid);
  residentMb = () => residentMb(this.gate.child.pid);

  async heapMb() {
    this.gate.stderr = '';
    this.gate.child.kill('SIGUSR2');
    await until(() => /heap \d+\n/.test(this.gate.stderr), 'the heap to be reported');
    return Number(/heap (\d+)/.exec(this.gate.stderr)[1]) / 2 ** 20;
  }
}
