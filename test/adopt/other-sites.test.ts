/** Sites that differ from Debian's defaults: in their modules, their realtime, and what they leave open. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { PIN } from '../support/stores.js';

const DIALPLAN = '\n[office]\nexten => *97,1,VoiceMailMain(${CALLERID(num)})\nexten => _200X,1,VoiceMail(${EXTEN},u)\n';
const MAILBOX = `\n[default]\n2001 => ${PIN},Sam Sample\n`;

async function site(onTestFinished, additions = {}, prepare = (_pbx) => {}) {
  const pbx = new DebianPbx();
  onTestFinished(() => pbx.stop());
  await pbx.start({ 'extensions.conf': DIALPLAN, ...additions }, () => {
    writeFileSync(pbx.path('extensions.ael'), '');
    writeFileSync(pbx.path('extensions.lua'), 'extensions = {}\n');
    return prepare(pbx);
  });
  return Object.assign(pbx, { gate: await pbx.launchNode() });
}

const allowPostgres = (pbx) => pbx.edit('modules.conf', /^noload => res_config_pgsql.so/m, '');

describe.concurrent('adopting', () => {
  test('where realtime is free, a user added in vmgate gets a mailbox, and the others need no database', async ({
    onTestFinished,
  }) => {
    const pbx = await site(onTestFinished, { 'voicemail.conf': MAILBOX }, allowPostgres);
    const original = pbx.snapshot();
    expect((await pbx.adopt()).code).toBe(0);
    await pbx.user(undefined, '2002');
    await (await pbx.dialWithPin('2002', '*97', PIN)).hear('vm-youhave');
    expect(await pbx.sql('SELECT mailbox FROM vmgate.asterisk_mailboxes')).toEqual([{ mailbox: '2002' }]);
    expect(await pbx.faults()).toEqual([]);

    await pbx.postgres.service.stop();
    await (await pbx.dial('2002', '2001')).hear('vm-theperson', 'beep');
    expect((await pbx.adopt(['--undo', '--yes'])).code).toBe(0);
    expect(pbx.snapshot()).toEqual(original);
    expect(await pbx.cli('core show config mappings')).not.toContain('vmgate');
  });

  test('a site that loads its modules by name gets those that vmgate needs, now and at the next start', async ({
    onTestFinished,
  }) => {
    const modules = `
      res_timing_timerfd res_rtp_asterisk codec_ulaw format_wav res_sorcery_astdb res_sorcery_config res_sorcery_memory res_pjproject
      res_pjsip res_pjsip_endpoint_identifier_anonymous res_pjsip_caller_id res_pjsip_pubsub res_pjsip_sdp_rtp res_pjsip_session chan_pjsip
      pbx_config app_voicemail func_callerid`;
    const pbx = await site(onTestFinished, { 'voicemail.conf': MAILBOX }, (each) => {
      const lines = modules
        .trim()
        .split(/\s+/)
        .map((name) => `load => ${name}.so\n`);
      writeFileSync(each.path('modules.conf'), `[modules]\nautoload = no\nnoload => res_ari.so\n${lines.join('')}`);
    });
    expect((await pbx.adopt()).stderr).not.toContain('vmgate:');
    expect(await pbx.faults()).toEqual([]);
    await pbx.service.stop();
    await pbx.service.start();
    await pbx.gate.ready();
    expect((await pbx.adopt()).stdout).toContain('already adopted');
    expect(await pbx.faults()).toEqual([]);
  });

  test('undoing gives no line an option s that it never had, and leaves no include of a file that has gone', async ({
    onTestFinished,
  }) => {
    const lines = (number, s) => `exten => ${number},1,Answer()\n same => n,VoiceMailMain(${s}\${CALLERID(num)})\n`;
    const pbx = await site(onTestFinished, {
      'voicemail.conf': MAILBOX,
      'extensions.conf': `${DIALPLAN}${lines(1, 's')}${lines(2, '')}`,
    });
    const original = pbx.read('extensions.conf');
    expect((await pbx.adopt(['--yes', '--option-s', 'pin'])).code).toBe(0);
    pbx.edit('extensions.conf', /^exten => 1,1,Answer.*\n.*\n/m, '');
    pbx.edit('extensions.conf', '#include vmgate-dialplan.conf', '#include "vmgate-dialplan.conf" ; sign-in');
    expect((await pbx.adopt(['--undo', '--yes'])).code).toBe(0);
    expect(pbx.read('extensions.conf')).toBe(original.replace(lines(1, 's'), ''));
  });

  test('aliases go on working, and what no file shows is named', async ({ onTestFinished }) => {
    const additions = {
      'voicemail.conf': `${MAILBOX}#exec /bin/echo "2005 => ${PIN}"\n[myaliases](+)\n7001@default => 2001@default\n`,
      'extensions.conf': `${DIALPLAN}exten => 1,1,VoiceMailMain(7001@default)\nexten => 2,1,Set(BOX=2001,s)\n same => n,VoiceMailMain(\${BOX})\n`,
      'features.conf': '\n[applicationmap](+)\nbox => *9,self,VoiceMailMain(2001)\n',
    };
    const pbx = await site(onTestFinished, additions, (each) => {
      each.edit('voicemail.conf', /^\[general\]$/m, '[general]\naliasescontext=myaliases');
      each.edit('asterisk.conf', /^;execincludes = yes/m, 'execincludes = yes');
      each.env.ARI_PASSWORD = 'x|TailOfSecret9';
    });
    const { code, stdout, stderr } = await pbx.adopt();
    expect([code, stderr]).toEqual([1, expect.stringContaining('would no longer open: 2005@default')]);
    expect(stdout).toMatch(/features.conf:\d+: VoiceMailMain.*seems to put options into BOX/s);
    expect(stdout).not.toContain('TailOfSecret9');
    expect((await pbx.adopt(['--yes', '--skip-bad-mailboxes'])).code).toBe(0);
    await (await pbx.dialWithPin('2002', '1', PIN)).hear('vm-youhave');
    expect(await pbx.faults()).toContainEqual(expect.stringMatching(/no user.*2005@default/));
  });

  test('a site whose voicemail does not work is told why', async ({ onTestFinished }) => {
    const pbx = await site(onTestFinished, {}, (each) =>
      each.edit('modules.conf', /^noload => app_voicemail_odbc.so/m, 'noload => app_voicemail.so\n$&'),
    );
    expect(await pbx.adopt()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Asterisk has no VoiceMailMain'),
    });
  });

  test('a mailbox that cannot move stops it, unless it is to be left behind; the doctor reports all that is open', async ({
    onTestFinished,
  }) => {
    const additions = {
      'voicemail.conf': `${MAILBOX}front/desk => ${PIN},Front Desk\n2002 => ${PIN},Pat,,,dialout=|callback=back\n2003 => ${PIN},Lee,,,operator=yes|exitcontext=out\n`,
      'extensions.conf': `${DIALPLAN}exten => 1,1,AGI(open.sh)\nexten => 2,1,VoiceMailPlayMsg(2001,1)\nexten => 3,1,NoOp(VoiceMailMain is gone)\n`,
    };
    const pbx = await site(onTestFinished, additions, (each) => {
      writeFileSync(join(each.root, 'agi/open.sh'), '# not VMAuthenticate\necho EXEC VoiceMailMain 2001,s\n');
      each.edit('voicemail.conf', /^\[general\]$/m, '[general]\ndialout=outside');
    });
    const original = pbx.snapshot();
    const refused = await pbx.adopt();
    expect(refused.stderr).toMatch(/front.desk@default: extension must be .* digits.*--skip-bad-mailboxes/);
    expect([refused.code, pbx.snapshot()]).toEqual([1, original]);

    const { code, stdout } = await pbx.adopt(['--yes', '--skip-bad-mailboxes']);
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/open.sh:2: VoiceMailMain\n.*GOSUB vmgate-voicemailmain/),
    ]);
    expect(pbx.read('voicemail.conf')).toContain(`front/desk => ${PIN}`);
    await pbx.user(undefined, '2009');
    pbx.append('voicemail.conf', '2004 => ,No Pin\n');
    await pbx.cli('voicemail reload');
    await pbx.cli('dialplan add extension 4,1,VMAuthenticate(2001) into office');
    await pbx.cli('dialplan add extension 5,1,Goto(vmgate-mailbox,s,1) into office');
    const faults = await pbx.faults();
    expect(faults).toEqual(
      [
        /^bypasses: .*extensions.conf:\d+: VoiceMailPlayMsg/,
        /^bypasses: office,4,1 .*VMAuthenticate\(2001\)/,
        /^bypasses: office,5,1 .*a jump into vmgate-mailbox/,
        /^bypasses: .*open.sh:2/,
        /^mailboxes: .*no user.*: 2004@default \|/,
        /^mailboxes: .*front.desk@default: extension must be/,
        /^mailboxes: .*have no PIN.*: 2004@default \|/,
        /^mailboxes: Asterisk cannot find .*: 2009@default \|/,
        /^exits: dialout .*every mailbox into the context outside/,
        /^exits: callback .* 2002@default into the context back/,
        /^exits: operator.* 2003@default into the context out/,
      ].map((line) => expect.stringMatching(line)),
    );
    expect(faults.join()).not.toContain(PIN);
    expect(await pbx.faults('--allow-exits')).toEqual(faults.slice(0, -3));
  });
});
