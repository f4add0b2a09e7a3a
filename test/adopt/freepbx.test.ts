/** An imitation of how FreePBX lays out its files and routes. FreePBX itself is not run. */
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DebianPbx } from '../support/debian-pbx.js';
import { NEW_PIN, PIN } from '../support/stores.js';

const GENERATED = `[globals]
VMCONTEXT = default

[office]
include => app-vmmain
include => app-dialvm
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
exten => _*98.,1,VoiceMailMain(\${EXTEN:3}@\${VMCONTEXT})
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
  'voicemail.conf': `[general]\nformat=wav49|gsm|wav\n\n[default]\n2001=${PIN},Sam Sample,,,attach=no\n2002=${PIN},Pat Sample,,,attach=no\n`,
};

const pbx = new DebianPbx();
let original;
beforeAll(async () => {
  await pbx.start({}, () => {
    for (const [name, text] of Object.entries(FILES)) writeFileSync(pbx.path(name), text);
  });
  await pbx.launchNode();
});
afterAll(() => pbx.stop());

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
  expect(pbx.read('voicemail.conf')).toMatch(/^2001=\d{40},Sam Sample,,,attach=no$/m);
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

test('undoing survives FreePBX saving voicemail.conf in its own way', async () => {
  writeFileSync(pbx.path('extensions_additional.conf'), GENERATED);
  pbx.edit('voicemail.conf', 'minpassword = 80', 'minpassword=80');
  expect((await pbx.adopt(['--undo', '--yes'])).code).toBe(0);
  expect(pbx.snapshot()).toEqual(original);
  await (await pbx.dialWithPin('2002', '*97', PIN)).hear('vm-youhave');
});
