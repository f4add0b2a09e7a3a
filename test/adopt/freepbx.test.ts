/** An imitation of how FreePBX lays out its files and routes, and of how its pages write them. */
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { NEW_PIN, PIN } from '../support/stores.js';
import { until } from '../support/until.js';

const GENERATED = `[globals]
VMCONTEXT = default

[office]
include => app-vmmain
include => app-dialvm
exten => _*98200X,1,Goto(app-dialvm,dvm\${EXTEN:3},1)
exten => _200X,1,Gosub(macro-vm,s,1(\${EXTEN}))
exten => _7200X,1,Set(MEXTEN=\${EXTEN:1})
exten => _7200X,n,Goto(macro-vm,adef,1)
exten => _8200X,1,Set(MBOX=\${EXTEN:1})
exten => _8200X,n,Goto(vm-callme,*,1)

[app-vmmain]
exten => *97,1,Answer
exten => *97,n(check),GotoIf($[\${VM_INFO(\${CALLERID(num)}@\${VMCONTEXT},exists)}]?mbexist)
exten => *97,n,VoiceMailMain()
exten => *97,n,Hangup
exten => *97,check+101(mbexist),GotoIf($["\${DB(novmpw/\${CALLERID(num)})}" != ""]?vmpwskip)
exten => *97,n(vmpw),VoiceMailMain(\${CALLERID(num)}@\${VMCONTEXT})
exten => *97,n,Goto(vmend)
exten => *97,n(vmpwskip),VoiceMailMain(\${CALLERID(num)}@\${VMCONTEXT},s)
exten => *97,n(vmend),Playback(tt-weasels)

[app-dialvm]
exten => *98,1,Read(MAILBOX,vm-login,,,3,2)
exten => *98,n,VoiceMailMain(\${MAILBOX}@\${VMCONTEXT})
exten => _dvm.,1,VoiceMailMain(\${EXTEN:3}@\${VMCONTEXT})
exten => _*98X.,hint,MWI:\${EXTEN:3}@default

[macro-vm]
exten => s,1,Set(MEXTEN=\${ARG1})
exten => s,n,VoiceMail(\${MEXTEN}@\${VMCONTEXT},u)
exten => a,1,GotoIf($["\${DB_EXISTS(vmx/\${MEXTEN})}" = "0"]?adef,1)
exten => a,n,Playback(tt-monkeysintro)
exten => adef,1,VoiceMailMain(\${MEXTEN}@\${VMCONTEXT})
exten => adef,n,Hangup

[vm-callme]
exten => *,1,Noop()
exten => *,n,VoiceMailMain(\${MBOX}@\${VMCONTEXT},s)
`;
const OPTIONS = 'attach=no|saycid=no|envelope=no|delete=no';

function voicemailConf(general, mailboxes) {
  const aliases = mailboxes.map((line) => line.replace(/^(\d+)=.*/, '$1@device=$1@default'));
  const lines = (each) => each.map((line) => `${line}\n`).join('');
  return `\n[general]\n${general}\n[default]\n${lines(mailboxes)}\n[pbxaliases]\n${lines(aliases)}\n`;
}

/** These are links into FreePBX's modules. */
const LINKED = ['extensions.conf', 'http.conf', 'ari.conf'];
const FILES = {
  'extensions.conf': ['override_freepbx', 'additional', 'custom']
    .map((name) => `#include extensions_${name}.conf\n`)
    .join(''),
  'extensions_override_freepbx.conf': '',
  'extensions_additional.conf': GENERATED,
  'extensions_custom.conf': '[office]\nexten => 500,1,VoiceMailMain(2002@default)\n',
  'http.conf': '[general]\n#include http_additional.conf\n#include http_custom.conf\n',
  'http_additional.conf': 'enabled=no\n',
  'http_custom.conf': '',
  'ari.conf': '[general]\n#include ari_general_additional.conf\n#include ari_additional_custom.conf\n',
  'ari_general_additional.conf': 'enabled=no\n',
  'ari_additional_custom.conf': '',
  'extensions.ael': '',
  'extensions.lua': 'extensions = {}\n',
  'voicemail.conf': voicemailConf(
    'format=wav49|gsm|wav\nforcegreetings=yes\nforcename=yes\noperator=yes\nminpassword=0\naliasescontext=pbxaliases\n',
    [`2001=${PIN},Sam Sample,,,${OPTIONS}`, `2002=${PIN},Pat Sample,,,${OPTIONS}`],
  ),
};

const pbx = new DebianPbx();
let original;
beforeAll(async () => {
  await pbx.start({}, () => {
    mkdirSync(join(pbx.root, 'modules'));
    for (const name of LINKED) {
      rmSync(pbx.path(name));
      symlinkSync(join(pbx.root, 'modules', name), pbx.path(name));
    }
    for (const [name, text] of Object.entries(FILES)) writeFileSync(pbx.path(name), text);
    pbx.edit('asterisk.conf', /^;rungroup = asterisk/m, 'rungroup = root');
  });
  await pbx.launchNode();
});
afterAll(() => pbx.stop());

/** Each of FreePBX's saves empties the file, and writes all of it again. */
function save(change) {
  const text = pbx.read('voicemail.conf');
  const general = /\[general\]\n(.*?\n)\n/s.exec(text)[1];
  writeFileSync(pbx.path('voicemail.conf'), voicemailConf(general, change(text.match(/^\d+=.*/gm))));
}

/** An extension's form takes its line out, and then adds it at the end with whatever the form showed. */
function saveForm(extension, change = (line) => line) {
  const line = new RegExp(`^${extension}=.*`, 'm').exec(pbx.read('voicemail.conf'))[0];
  save((lines) => lines.filter((each) => each !== line));
  save((lines) => [...lines, change(line)]);
}

async function applyConfig(dialplan) {
  writeFileSync(pbx.path('extensions_additional.conf'), dialplan);
  save((lines) => lines);
  for (const command of ['dialplan reload', 'voicemail reload']) await pbx.cli(command);
}

test('with HTTP and ARI off, it says where to turn them on', async () => {
  const before = pbx.snapshot();
  const { code, stderr } = await pbx.adopt(['--yes', '--option-s', 'keep']);
  expect([code, stderr.match(/Advanced Settings/g).length]).toEqual([1, 2]);
  expect(pbx.snapshot()).toEqual(before);

  pbx.edit('http_additional.conf', 'no', `yes\nbindaddr=127.0.0.1\nbindport=${new URL(pbx.env.ARI_URL).port}`);
  pbx.edit('ari_general_additional.conf', 'no', 'yes');
  await pbx.cli('module reload http');
  original = pbx.snapshot();
});

test('the administrator must choose for each line with option s', async () => {
  const { code, stderr } = await pbx.adopt(['--yes']);
  expect([code, stderr.match(/opens a mailbox without a PIN/g).length]).toEqual([1, 2]);
  expect(stderr).toContain('--option-s keep');
  expect(pbx.snapshot()).toEqual(original);
});

test('it writes no file that FreePBX regenerates, and PINs that its forms accept', async () => {
  expect(await pbx.adopt([], { input: 'keep\npin\ny\n' })).toMatchObject({ code: 0 });
  const changed = Object.entries(pbx.snapshot()).filter(
    ([name, text]) => text !== original[name] && name.startsWith('/etc/asterisk/'),
  );
  expect(changed.map(([name]) => name.slice(14)).sort()).toEqual([
    ...['ari_additional_custom.conf', 'extensions_custom.conf', 'extensions_override_freepbx.conf'],
    ...['vmgate-ari.conf', 'vmgate-dialplan.conf', 'vmgate-freepbx.conf', 'voicemail.conf'],
  ]);
  expect(pbx.read('voicemail.conf')).toMatch(/^2001=\d{40},Sam Sample,,,attach=no\|/m);
  expect(await pbx.faults()).toEqual([]);
  expect((await pbx.adopt()).stdout).toContain('already adopted');
});

test('a locked mailbox opens by no route', async () => {
  await pbx.setFlags('2002', `locked_until = 'infinity'`);
  const routes = [
    ['*97'],
    ['*98', ['mailbox', '2002#']],
    ['*982002'],
    ['2002', ['vm-theperson', '*']],
    ['72002'],
    ['82002'],
    ['500'],
  ];
  const verdicts = routes.map(async ([number, first]) => {
    const phone = await pbx.dial('2002', number);
    if (first) await phone.answer(...first);
    await phone.answer('password', `${PIN}#`);
    return phone.hearOneOf('locked', 'vm-youhave');
  });
  expect(await Promise.all(verdicts)).toEqual(routes.map(() => 'locked'));
});

test('FreePBX’s own labels, per-user choices and hints go on working', async () => {
  await pbx.cli('database put novmpw 2001 yes');
  await pbx.cli('database put vmx 2001 yes');
  const [own, greeting] = await Promise.all([pbx.dial('2001', '*97'), pbx.dial('2002', '2001')]);
  await Promise.all([own.answer('vm-youhave', '#'), greeting.answer('vm-theperson', '*')]);
  await Promise.all([own.hear('tt-weasels'), greeting.hear('tt-monkeysintro')]);
  expect(await pbx.events('2001')).toEqual(['sign_in_ok:vouched']);
  expect(await pbx.cli('dialplan show app-dialvm')).toContain('hint: MWI');
});

test('option 0, 5 refuses every PIN', async () => {
  const before = pbx.read('voicemail.conf');
  const phone = await pbx.dialWithPin('2001', '*982001', PIN);
  await phone.answer('vm-youhave', '0');
  await phone.answer('vm-options', '5');
  await phone.answer('vm-newpassword', `${NEW_PIN}#`);
  await phone.hear('vm-invalid-password');
  expect(pbx.read('voicemail.conf')).toBe(before);
});

test('after FreePBX renumbers an extension, nothing opens, and adopting again follows it', async () => {
  pbx.edit(
    'extensions_additional.conf',
    'exten => adef,1,',
    'exten => adef,1,Noop()\nexten => adef,n,Noop()\nexten => adef,n,',
  );
  await pbx.cli('dialplan reload');
  expect(await pbx.faults()).toEqual([expect.stringMatching(/^bypasses: macro-vm,adef,3 .*vmgate adopt/)]);
  await (await pbx.dialWithPin('2001', '72002', PIN)).hear('locked');
  expect((await pbx.adopt()).code).toBe(0);
  expect(await pbx.faults()).toEqual([]);
});

let follower;

test('with the follower, a form’s PIN is a reset, a form that is saved unchanged is nothing, and a feature code is followed', async () => {
  follower = pbx.launchFollower();
  await follower.logged('in step with the PBX');
  const since = await pbx.value('SELECT max(id) FROM vmgate.audit_events');
  saveForm('2001');
  saveForm('2002', (line) => line.replace(/=\d+/, `=${NEW_PIN}`));
  await until(() => /^2002=\d{40},/m.test(pbx.read('voicemail.conf')), 'the PIN to leave the file');
  await applyConfig(GENERATED.replaceAll('*97', '*96'));
  await until(
    async () => !/VoiceMailMain\(|\*97/.test(await pbx.cli('dialplan show app-vmmain')),
    '*96 to replace *97',
  );

  await (await pbx.dialWithPin('2002', '*96', NEW_PIN)).hear('vm-youhave');
  const events = `SELECT concat_ws(' ', extension, event) AS text FROM vmgate.audit_events WHERE id > $1 AND interface = 'pbx' ORDER BY id`;
  expect((await pbx.sql(events, since)).map(({ text }) => text)).toEqual([
    '2002 unlocked',
    '2002 pin_changed',
    'pbx_file_changed',
  ]);
  expect(await pbx.faults()).toEqual([]);
});

test('undoing survives FreePBX’s saves, and the follower then leaves the files alone', async () => {
  await applyConfig(GENERATED);
  expect((await pbx.adopt(['--undo', '--yes'])).code).toBe(0);
  await follower.logged('is not adopted');
  expect(pbx.snapshot()).toEqual(original);
  await (await pbx.dialWithPin('2002', '*97', PIN)).hear('vm-youhave');
});
