import { describe, expect, test } from 'vitest';
import { indirectCalls, inGlobals } from '../../src/pbx/compare/bypasses.js';
import { prioritiesOf } from '../../src/pbx/files/dialplan.js';
import { Draft } from '../../src/pbx/files/draft.js';
import { Ini } from '../../src/pbx/files/ini.js';
import { signInsIn, skipsPin, throughVmgate, withoutVmgate } from '../../src/pbx/files/sign-in-calls.js';

const FILE = '/nonexistent/extensions.conf';

function rewrite(lines, splicesOf) {
  const draft = new Draft(new Map([[FILE, Buffer.from(`[office]\n${lines}`, 'latin1')]]));
  for (const { call, entry } of prioritiesOf(new Ini(FILE, draft.read)))
    draft.changeEndOfValue('dialplan', entry, call, splicesOf(call));
  return draft.render('dialplan').get(FILE)?.toString('latin1').replace('[office]\n', '') ?? lines;
}
const adopted = (lines, requirePin = false) =>
  rewrite(lines, (call) => signInsIn(call).flatMap((each) => throughVmgate(each, requirePin)));
const main = (args, form = 's') => `Gosub(vmgate-voicemailmain,${form},1(${args}))`;

describe('rewriting', () => {
  test.each([
    ['exten => 1,1,VoiceMailMain(1@a,g(3))', `exten => 1,1,${main('g(3),1@a', 'options')}`],
    ['exten=1,1,VOICEMAILMAIN', `exten=1,1,${main('')}`],
    [
      '\tsame => n(in), voicemailmain()\t; caf\xe9 (VoiceMailMain)\r\n',
      `\tsame => n(in), ${main('')}\t; caf\xe9 (VoiceMailMain)\r\n`,
    ],
    [
      'exten => _[1,2]X/555,1,VoiceMailMain(${CUT(A,\\;,1)}) ; (x)',
      `exten => _[1,2]X/555,1,${main('${CUT(A,\\;,1)}', 'mailbox')} ; (x)`,
    ],
    ['exten => 1,1,VoiceMailMain(1', `exten => 1,1,${main('1')}`],
    [';-- old\n--; exten => 1,1,;-- why --;VoiceMailMain(1)', `;-- old\n--; exten => 1,1,;-- why --;${main('1')}`],
    ['exten => 1,1,VMAuthenticate(1,s)', 'exten => 1,1,Gosub(vmgate-authenticate,options,1(s,1))'],
    ['exten => 1,1,TryExec(VMAuthenticate(1))', 'exten => 1,1,TryExec(Gosub(vmgate-authenticate,try,1(,1)))'],
    ['exten => 1,1,VoiceMailMain(s${A})', `exten => 1,1,${main('s,${A}', 'options')}`],
    ['exten => 1,1,VoiceMailMain(sales,)', `exten => 1,1,${main(',sales', 'options')}`],
    [`exten => 1,1,${main('${A}')}`, `exten => 1,1,${main('${A}', 'mailbox')}`],
    [`exten => 1,1,${main('${A},s')}`, `exten => 1,1,${main('s,${A}', 'options')}`],
    [
      'exten => 1,1,ExecIf($["${A:1}" = "?"]?VoiceMailMain(${B:2}):VoicemailMain)',
      `exten => 1,1,ExecIf($["\${A:1}" = "?"]?${main('${B:2}', 'mailbox')}:${main('')})`,
    ],
    [
      'exten => 1,1,ExecIf(${A},VoiceMailMain,1,r)',
      'exten => 1,1,ExecIf(${A},Gosub,vmgate-voicemailmain,options,1(r,1))',
    ],
    [
      'exten => 1,1,ExecIfTime(9:00-17:00,*,*,*?TryExec(VoiceMailMain(1)))',
      `exten => 1,1,ExecIfTime(9:00-17:00,*,*,*?TryExec(${main('1')}))`,
    ],
  ])('%j', (before, after) => {
    expect(adopted(before)).toBe(after);
    expect(adopted(after)).toBe(after);
    expect(adopted(rewrite(after, withoutVmgate))).toBe(after);
    expect(rewrite(after, withoutVmgate)).not.toContain('vmgate');
  });

  test.each([
    ';exten => 1,1,VoiceMailMain(1)',
    ';--\nexten => 1,1,VoiceMailMain(1)\n--;',
    'exten => 1,1,NoOp(VoiceMailMain(1))',
    'exten => 1,1,Goto(voicemailmain,s,1)',
    'exten => 1,1,VoiceMail(1,s)',
    'exten => VoiceMailMain,hint,VoiceMailMain',
  ])('%j is left alone', (line) => {
    expect(adopted(line)).toBe(line);
    expect(indirectCalls({ where: '', call: line.split(/,1,/)[1] ?? '' }).length).toBe(0);
  });

  test.each([
    ['1,s', main('1')],
    ['${A},s', main('${A}', 'mailbox')],
    ['1@sales,a(Friends)sg(2)', main('a(Friends)g(2),1@sales', 'options')],
    ['s${CALLERID(num)}', main('${CALLERID(num)}', 'mailbox')],
    ['1,${OPTIONS}', main('1,${FILTER(A-Za-rt-z0-9()\\-,${OPTIONS})}')],
  ])('to require the PIN, %s becomes %s', (before, after) => {
    expect(signInsIn(`VoiceMailMain(${before})`).map(skipsPin)).toEqual([true]);
    expect(adopted(`exten => 1,1,VoiceMailMain(${before})`, true)).toBe(`exten => 1,1,${after}`);
  });

  test.each([
    'VoiceMailMain(1@sales)',
    'VoiceMailMain(1,a(Friends))',
    'VoiceMailMain(1,g(${GAIN}))',
    'VMAuthenticate(1,s)',
  ])('%s asks for the PIN', (call) => expect(signInsIn(call).map(skipsPin)).toEqual([false]));

  test.each([
    'Exec(${IF($[${A}]?VoiceMailMain(1):NoOp())})',
    'Set(APP=VoiceMailMain)',
    'Originate(PJSIP/1,app,VoiceMailMain,1)',
    'GotoIf($["${PIN}" = "${VM_INFO(1,password)}"]?open)',
  ])('%s is listed', (call) => expect(indirectCalls({ where: 'here', call })).toHaveLength(1));

  test.each([
    ['ExecIf($[${A}]?VoiceMailMain(${B}))', main('${B}', 'mailbox')],
    [`ExecIf($[\${A}]?NoOp():${main('s,${B}@sales', 'options')})`, main('s,${B}@sales', 'options')],
    ['TryExec(ExecIf($[${A}]?VMAuthenticate(${B})))', 'Gosub(vmgate-authenticate,mailbox,1(${B}))'],
  ])('%s is listed, as a caller could add a branch', (call, gosub) =>
    expect(indirectCalls({ where: 'here', call }).map(({ fix }) => fix)).toEqual([
      `Put ${gosub} on a line of its own, and choose that line with GotoIf.`,
    ]),
  );

  test.each([
    'ExecIf($[${A}]?VoiceMailMain(1):Hangup())',
    'ExecIf(${A},VoiceMailMain,${B})',
    'ExecIfTime(*,*,*,*?VoiceMailMain(${B}))',
  ])('%s is not listed', (call) => expect(indirectCalls({ where: 'here', call })).toEqual([]));

  test('a global variable that holds a sign-in is listed', () => {
    const text = '[globals]\nBOX=1\nAPP=VoiceMailMain\nNOTE=VoiceMailMain is on 8500\n';
    expect(inGlobals(new Ini(FILE, () => text))).toMatchObject([
      { where: `${FILE}:3`, what: 'VoiceMailMain is run indirectly' },
    ]);
  });
});
