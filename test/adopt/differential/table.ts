/** Dialplan lines and callers. The longest calls come first, so that the others run beside them. */
import { PIN, WRONG_PIN } from '../../support/stores.js';
import { type Outcome, type Row, STAY } from './row.js';

/** The deliberate differences, in the words of docs/dialplan.md. */
const UNKNOWN_MAILBOX = 'A mailbox that does not exist asks for a PIN';
const CALLERS_OPTION = 'A caller cannot supply an option';
const NO_PIN = 'A mailbox that had no PIN asks for one';
const VARIABLE_OPTIONS = 'Options that come from a channel variable are ignored';
const LAST_APP = 'A call that ends within a drop-in has another `lastapp` or `lastdata`';
const CONTEXT_SET = '`AUTH_CONTEXT` is always set';
const STAR_ASKS_AGAIN = '`*` at the PIN, with no `a`, asks again';
const BAD_GAIN = 'A gain that is no number hangs up after the PIN';
const EARLY_MEDIA = 'An unanswered call hears the questions as early media';

const RIGHT = `${PIN}#`;
const WRONG = `${WRONG_PIN}#`;
const thrice = (reply) => [reply, reply, reply];
const knowsPin = { password: [RIGHT] };
const guesses = { password: thrice(WRONG) };
const keysMailbox = (keys) => ({ mailbox: [keys], password: [RIGHT] });
const staysInside = { ...knowsPin, 'vm-youhave': [STAY] };
const hangsUpInside = { ...knowsPin, 'vm-youhave': [] };
const dialsOut = { ...knowsPin, 'vm-youhave': ['3'], 'vm-tomakecall': ['4'], 'vm-enter-num-to-call': ['555#'] };
/** From within the mailbox, starts a message to 7002 and presses a key in its greeting. */
const leavesGreeting = (key) => ({
  ...knowsPin,
  'vm-youhave': ['3'],
  'vm-leavemsg': ['5'],
  'vm-extension': ['7002#'],
  'vm-intro': [key],
});
/** The caller leaves a message in 7001, and then signs in and plays it. */
const LEAVE_MESSAGE = 'VoiceMail(7001,s)';
const playsMessage = { beep: ['#'], ...knowsPin, 'vm-youhave': ['1'] };
const deletesMessage = { ...playsMessage, 'vm-first': ['7#'] };
const countsMessages = {
  before: [LEAVE_MESSAGE],
  after: ['Set(MINE=$[${VMCOUNT(7001@default)} + ${VMCOUNT(7001@default,Old)}])'],
};
const withheld = (number) => ({
  from: 'anonymous',
  headers: [`P-Asserted-Identity: <sip:${number}@127.0.0.1>`, 'Privacy: id'],
});

const BOTH = 'mailbox password';
const PIN_THRICE = thrice('password').join(' ');
const BOTH_THRICE = thrice(BOTH).join(' ');
const opens = (asked, opened = '7001@default') => ({ asked, opened, went: 'next h' });
const shut = (asked, went) => ({ asked, opened: '', went });
const passes = (asked, AUTH_MAILBOX, AUTH_CONTEXT) => ({
  ...shut(asked, 'next h'),
  at: { next: { AUTH_MAILBOX, AUTH_CONTEXT } },
});

const MAIN = 'VoiceMailMain(7001)';
const MAIN_ANY = 'VoiceMailMain()';
const MAIN_OWN = 'VoiceMailMain(${CALLERID(num)})';
const AUTH = 'VMAuthenticate(7001@default)';
const AUTH_ANY = 'VMAuthenticate()';
const limit = (seconds) => `Set(TIMEOUT(absolute)=${seconds})`;

/** `VMAuthenticate` does not answer, so most dialplans do that first. */
const answered = (row: Row): Row => ({ ...row, before: ['Answer()', ...(row.before ?? [])] });
const row = (name, line, keys, plain: Row['plain'], more: Partial<Row> = {}): Row => ({
  name,
  line,
  keys,
  plain,
  ...more,
});
const auth = (...parts: Parameters<typeof row>) => answered(row(...parts));

/** For a call that ends within the line, whose record names the line on plain Asterisk. */
function endsIn(record: Record<string, string>, given: Row): Row {
  const [, lastapp, lastdata] = /(VoiceMailMain|VMAuthenticate)\(((?:[^()]|\(\w*\))*)\)/.exec(given.line);
  return {
    ...given,
    plain: { ...given.plain, records: [{ ...given.plain.records?.[0], lastapp, lastdata }] },
    differs: { ...given.differs, [LAST_APP]: { records: [record] } },
  };
}
const refused = (given: Row) => endsIn({ lastapp: 'Hangup', ...(given.line !== AUTH_ANY && { lastdata: '' }) }, given);
const timedOut = (given: Row) => endsIn({ lastapp: 'Return', lastdata: '' }, given);
function abandoned(given: Row): Row {
  const entry = given.line.includes('VMAuthenticate') ? 'authenticate' : 'voicemailmain';
  return endsIn({ lastapp: 'Stasis', lastdata: `vmgate,allowed_not_screened,${entry},0` }, given);
}

/** For a `VMAuthenticate` that names its mailbox, where Asterisk leaves `AUTH_CONTEXT` empty. */
function setsContext(context: string, given: Row): Row {
  const at = (AUTH_CONTEXT, { next, h }: Outcome['at'] = {}) => ({
    next: { ...next, AUTH_CONTEXT },
    h: { ...h, AUTH_CONTEXT },
  });
  return {
    ...given,
    plain: { ...given.plain, at: at('', given.plain.at) },
    differs: { [CONTEXT_SET]: { at: at(context) } },
  };
}

const WRONG_TRIES = [
  row('three wrong PINs go on to the next priority', MAIN, guesses, shut(PIN_THRICE, 'next h')),
  row(
    'three wrong mailboxes and PINs',
    MAIN_ANY,
    { mailbox: thrice('7001#'), ...guesses },
    shut(BOTH_THRICE, 'next h'),
  ),
  row('the third PIN is right', MAIN, { password: [WRONG, WRONG, RIGHT] }, opens(PIN_THRICE)),
  row(
    'a wrong PIN, then another mailbox',
    MAIN_ANY,
    { mailbox: ['7001#', '7002#'], password: [WRONG, RIGHT] },
    opens(`${BOTH} ${BOTH}`, '7002@default'),
  ),
  row(
    'an unknown mailbox is keyed, then a real one',
    MAIN_ANY,
    { mailbox: ['7009#', '7001#'], password: [RIGHT, RIGHT] },
    opens(`${BOTH} ${BOTH}`),
  ),
  row('an empty PIN uses up a try', MAIN, { password: thrice('#') }, shut(PIN_THRICE, 'next h')),
  row(
    'the line names an unknown mailbox',
    'VoiceMailMain(7009)',
    { mailbox: thrice('7009#'), ...guesses },
    shut(BOTH_THRICE, 'next h'),
    { differs: { [UNKNOWN_MAILBOX]: { asked: PIN_THRICE } } },
  ),
  row(
    'option s with an unknown mailbox',
    'VoiceMailMain(7009,s)',
    { mailbox: thrice('7009#'), ...guesses },
    shut(BOTH_THRICE, 'next h'),
    { differs: { [UNKNOWN_MAILBOX]: { asked: PIN_THRICE } } },
  ),
  row('the caller ID begins with s', MAIN_OWN, { mailbox: thrice('7001#'), ...guesses }, opens(''), {
    from: 's7001',
    differs: { [CALLERS_OPTION]: { asked: BOTH_THRICE, opened: '' } },
  }),
  row('a variable ends in a comma and s', 'VoiceMailMain(${MINE})', guesses, opens(''), {
    before: ['Set(MINE=7001,s)'],
    differs: { [CALLERS_OPTION]: { asked: PIN_THRICE, opened: '' } },
  }),
  row('a mailbox without a PIN', MAIN, guesses, opens(''), {
    pin: '',
    differs: { [NO_PIN]: { asked: PIN_THRICE, opened: '' } },
  }),
  refused(
    auth('VMAuthenticate hangs up after three wrong PINs', AUTH, guesses, {
      ...shut(PIN_THRICE, 'h'),
      endedBy: 'PBX',
      at: { h: { AUTH_MAILBOX: '' } },
    }),
  ),
  refused(
    auth(
      'VMAuthenticate hangs up after three unknown mailboxes',
      AUTH_ANY,
      { mailbox: thrice('7009#'), password: thrice(RIGHT) },
      shut(BOTH_THRICE, 'h'),
    ),
  ),
  refused(
    auth(
      'VMAuthenticate names an unknown mailbox',
      'VMAuthenticate(7009)',
      { password: thrice(RIGHT) },
      shut(PIN_THRICE, 'h'),
    ),
  ),
  auth(
    'VMAuthenticate takes a second try',
    AUTH_ANY,
    { mailbox: ['7001#', '7001#'], password: [WRONG, RIGHT] },
    passes(`${BOTH} ${BOTH}`, '7001', 'default'),
  ),
  refused(auth('a failed VMAuthenticate does not raise e', AUTH, guesses, shut(PIN_THRICE, 'h'), { has: ['e'] })),
  auth('TryExec goes on after a failed VMAuthenticate', `TryExec(${AUTH})`, guesses, {
    ...shut(PIN_THRICE, 'next h'),
    at: { next: { TRYSTATUS: 'FAILED' }, h: { TRYSTATUS: 'FAILED' } },
  }),
  row('TryExec of VoiceMailMain with three wrong PINs', `TryExec(${MAIN})`, guesses, {
    ...shut(PIN_THRICE, 'next h'),
    at: { next: { TRYSTATUS: 'SUCCESS' } },
  }),
  refused(auth('Exec hangs up after a failed VMAuthenticate', `Exec(${AUTH})`, guesses, shut(PIN_THRICE, 'h'))),
  refused(
    row(
      'early media and three wrong PINs are never answered',
      AUTH,
      guesses,
      { ...shut(PIN_THRICE, 'h'), answered: 'never: 603' },
      { before: ['Progress()'] },
    ),
  ),
];

const TIME_LIMITS = [
  row(
    'VMAuthenticate with neither an answer nor early media',
    AUTH,
    { password: [STAY] },
    { ...shut('', 'T h'), answered: 'never: 603' },
    { before: [limit(4)], has: ['T'], differs: { [EARLY_MEDIA]: { asked: 'password' } } },
  ),
  row(
    'the time limit ends in the mailbox',
    MAIN,
    staysInside,
    { ...opens('password'), went: 'T h' },
    { before: [limit(8)], has: ['T'] },
  ),
  row('the time limit ends at the PIN', MAIN, { password: [STAY] }, shut('password', 'T h'), {
    before: [limit(4)],
    has: ['T'],
  }),
  row('the time limit ends at the mailbox question', MAIN_ANY, { mailbox: [STAY] }, shut('mailbox', 'T h'), {
    before: [limit(4)],
    has: ['T'],
  }),
  row(
    'the time limit raises e where there is no T',
    MAIN,
    { password: [STAY] },
    { ...shut('password', 'e h'), at: { e: { exception: 'ABSOLUTETIMEOUT' } } },
    { before: [limit(4)], has: ['e'] },
  ),
  timedOut(
    row(
      'the time limit hangs up where there is neither T nor e',
      MAIN,
      { password: [STAY] },
      { ...shut('password', 'h'), endedBy: 'PBX' },
      { before: [limit(4)] },
    ),
  ),
  auth('the time limit ends in VMAuthenticate', AUTH, { password: [STAY] }, shut('password', 'T h'), {
    before: [limit(4)],
    has: ['T'],
  }),
  row(
    'a long time limit outlasts VoiceMailMain',
    MAIN,
    knowsPin,
    { ...opens('password'), at: { next: { limit: 'kept' } } },
    { before: [limit(600)] },
  ),
  setsContext(
    'default',
    auth(
      'a long time limit outlasts VMAuthenticate',
      AUTH,
      knowsPin,
      { ...shut('password', 'next h'), at: { next: { limit: 'kept' } } },
      { before: [limit(600)] },
    ),
  ),
];

const WAYS_OUT = [
  row(
    'dial-out',
    MAIN,
    dialsOut,
    { ...opens('password'), went: 'out h', records: [{ dst: '555', dcontext: 'out700' }] },
    { options: 'dialout=out700' },
  ),
  row(
    'dial-out from a subroutine',
    MAIN,
    dialsOut,
    { ...opens('password'), went: 'out h', at: { out: { ARG1: 'one' } } },
    { options: 'dialout=out700', subroutine: 'one' },
  ),
  row(
    'callback',
    MAIN,
    { ...playsMessage, 'vm-first': ['3'], 'vm-tocallback': ['2'], 'vm-tocallnum': ['1'] },
    { ...opens('password'), went: 'out h', records: [{ dst: '7008', dcontext: 'out700' }] },
    { options: 'callback=out700', before: [LEAVE_MESSAGE] },
  ),
  row(
    'star in a greeting reaches a of the line’s context',
    'VoiceMailMain(7001@default)',
    { ...leavesGreeting('*'), 'vm-opts': ['#'] },
    { ...opens('password'), went: 'a h', records: [{ dst: 'a', dcontext: 'site700' }] },
    { has: ['a'] },
  ),
  row(
    'star in a greeting does nothing where there is no a',
    'VoiceMailMain(7001@default)',
    { ...leavesGreeting('*'), beep: ['#'], 'vm-opts': ['#'] },
    opens('password'),
  ),
  row(
    '0 in a greeting reaches o of the exit context',
    'VoiceMailMain(7001@default)',
    leavesGreeting('0'),
    { ...opens('password'), went: 'o h', at: { o: { CONTEXT: 'out700' } } },
    { options: 'operator=yes|exitcontext=out700' },
  ),
  row(
    '0 in a greeting reaches o of the line’s context',
    'VoiceMailMain(7001@default)',
    leavesGreeting('0'),
    { ...opens('password'), went: 'o h', at: { o: { CONTEXT: 'site700' } } },
    { options: 'operator=yes', has: ['o'] },
  ),
  row('star at the mailbox question reaches a', MAIN_ANY, { mailbox: ['*#'] }, shut('mailbox', 'a h'), { has: ['a'] }),
  row('star at the PIN reaches a', MAIN, { password: ['*#'] }, shut('password', 'a h'), { has: ['a'] }),
  row('star alone reaches a', MAIN, { password: ['*'] }, shut('password', 'a h'), { has: ['a'] }),
  row(
    'star at the PIN, with no a, forgets the line’s mailbox',
    MAIN,
    { password: ['*#', RIGHT, RIGHT] },
    shut(PIN_THRICE, 'next h'),
    { differs: { [STAR_ASKS_AGAIN]: { asked: 'password password', opened: '7001@default' } } },
  ),
  row(
    'star at the mailbox question, with no a',
    MAIN_ANY,
    { mailbox: ['*#', '7001#'], password: [RIGHT, RIGHT] },
    opens(`${BOTH} ${BOTH}`),
    { cutsShort: 'mailbox' },
  ),
  row(
    'star in a subroutine reaches its a',
    MAIN,
    { password: ['*#'] },
    { ...shut('password', 'a h'), at: { a: { CONTEXT: 'sub700', ARG1: 'one' } } },
    { has: ['a'], subroutine: 'one' },
  ),
  auth('star at the mailbox question of VMAuthenticate', AUTH_ANY, { mailbox: ['*#'] }, shut('mailbox', 'a h'), {
    has: ['a'],
  }),
  auth('star at the PIN of VMAuthenticate', AUTH_ANY, { mailbox: ['7001#'], password: ['*#'] }, shut(BOTH, 'a h'), {
    has: ['a'],
  }),
  auth(
    'star under TryExec',
    `TryExec(${AUTH})`,
    { password: ['*#'] },
    { ...shut('password', 'a h'), at: { a: { TRYSTATUS: 'SUCCESS' } } },
    { has: ['a'] },
  ),
];

const ARGUMENTS = [
  row('a named mailbox', MAIN, knowsPin, {
    ...opens('password'),
    answered: 'before the keys',
    endedBy: 'PBX',
    at: { next: { limit: 'none', AUTH_MAILBOX: '' } },
  }),
  row('a keyed mailbox', MAIN_ANY, keysMailbox('7001#'), opens(BOTH)),
  row('no brackets', 'VoiceMailMain', keysMailbox('7001#'), opens(BOTH)),
  row('neither answer ends in #', MAIN_ANY, { mailbox: ['7001'], password: [PIN] }, opens(BOTH)),
  row('a mailbox in another context', 'VoiceMailMain(7003@Sales)', knowsPin, opens('password', '7003@Sales')),
  row('a context in other letter case', 'voicemailmain(7003@sALES)', knowsPin, opens('password', '7003@Sales')),
  row(
    'a context alone confines the caller',
    'VoiceMailMain(@Sales)',
    { mailbox: ['7001#', '7003#'], password: [RIGHT, RIGHT] },
    opens(`${BOTH} ${BOTH}`, '7003@Sales'),
  ),
  row(
    'no context means default',
    MAIN_ANY,
    { mailbox: ['7003#', '7001#'], password: [RIGHT, RIGHT] },
    opens(`${BOTH} ${BOTH}`),
  ),
  row(
    'a mailbox and context from variables',
    'VoiceMailMain(${MINE}@${PART})',
    knowsPin,
    opens('password', '7003@Sales'),
    { before: ['Set(MINE=7003)', 'Set(PART=Sales)'] },
  ),
  row('one variable holds mailbox and context', 'VoiceMailMain(${MINE})', knowsPin, opens('password', '7003@Sales'), {
    before: ['Set(MINE=7003@Sales)'],
  }),
  row('an empty variable', 'VoiceMailMain(${MINE}@default)', keysMailbox('7001#'), opens(BOTH)),
  row('a function with commas', 'VoiceMailMain(${CUT(MINE,-,2)})', knowsPin, opens('password'), {
    before: ['Set(MINE=desk-7001)'],
  }),
  row('option s', 'VoiceMailMain(7001,s)', {}, opens('')),
  row('option s with the caller ID', 'VoiceMailMain(${CALLERID(num)}@default,s)', {}, opens(''), { from: '7001' }),
  row('option s with no mailbox', 'VoiceMailMain(,s)', keysMailbox('7001#'), opens(BOTH)),
  row('the prefix s', 'VoiceMailMain(s7001)', {}, opens('')),
  row('the prefix s before a variable', 'VoiceMailMain(s${CALLERID(num)})', {}, opens(''), { from: '7001' }),
  row('option p', 'VoiceMailMain(700,p)', keysMailbox('1#'), opens(BOTH)),
  row('option p with a context', 'VoiceMailMain(700@Sales,p)', keysMailbox('3#'), opens(BOTH, '7003@Sales')),
  row(
    'option p on a second try',
    'VoiceMailMain(700,p)',
    { mailbox: ['9#', '1#'], password: [RIGHT, RIGHT] },
    opens(`${BOTH} ${BOTH}`),
  ),
  row('the prefix p', 'VoiceMailMain(p700)', keysMailbox('1#'), opens(BOTH)),
  row('options s and p still ask', 'VoiceMailMain(700,sp)', keysMailbox('1#'), opens(BOTH)),
  row('option g', 'VoiceMailMain(7001,g(-3))', knowsPin, opens('password')),
  endsIn(
    { lastdata: '7001@default,sg(loud)' },
    row('option g with no number hangs up', 'VoiceMailMain(7001,g(loud))', knowsPin, shut('', 'h'), {
      differs: { [BAD_GAIN]: { asked: 'password' } },
    }),
  ),
  row(
    'without option r a message can be deleted',
    MAIN,
    deletesMessage,
    { ...opens('password'), at: { next: { MINE: '0' } } },
    countsMessages,
  ),
  row(
    'option r keeps a message from being deleted',
    'VoiceMailMain(7001,r)',
    deletesMessage,
    { ...opens('password'), at: { next: { MINE: '1' } } },
    countsMessages,
  ),
  row('the folder of option a from a variable', 'VoiceMailMain(7001,a(${MINE}))', staysInside, opens('password'), {
    before: ['Set(MINE=1)'],
  }),
  row('options from an empty variable', 'VoiceMailMain(7001,${MINE})', knowsPin, opens('password')),
  row('option s from a variable', 'VoiceMailMain(7001,${SKIP})', knowsPin, opens(''), {
    before: ['Set(SKIP=s)'],
    differs: { [VARIABLE_OPTIONS]: { asked: 'password' } },
    warning: 'its options come from a variable',
  }),
  row('option a leaves an empty folder by itself', 'VoiceMailMain(7001,a(0))', staysInside, opens('password')),
  row('an s in a folder’s name is no option', 'VoiceMailMain(7001,a(Friends))', staysInside, opens('password')),
  row('options s, g and a together', 'VoiceMailMain(7001,sg(3)a(1))', { 'vm-youhave': [STAY] }, opens('')),
  row('a PIN that cannot be changed', MAIN, knowsPin, opens('password'), { pin: `-${PIN}` }),
  auth('VMAuthenticate with a keyed mailbox', AUTH_ANY, keysMailbox('7001#'), passes(BOTH, '7001', 'default')),
  setsContext(
    'default',
    auth('VMAuthenticate with a named mailbox', 'VMAuthenticate(7001)', knowsPin, passes('password', '7001', '')),
  ),
  setsContext(
    'Sales',
    auth(
      'VMAuthenticate with a mailbox and context',
      'VMAuthenticate(7003@Sales)',
      knowsPin,
      passes('password', '7003', ''),
    ),
  ),
  auth(
    'VMAuthenticate with a context alone',
    'VMAuthenticate(@sales)',
    keysMailbox('7003#'),
    passes(BOTH, '7003', 'Sales'),
  ),
  setsContext(
    'default',
    auth(
      'option s of VMAuthenticate still asks for the PIN',
      'VMAuthenticate(7001,s)',
      knowsPin,
      shut('password', 'next h'),
    ),
  ),
  auth(
    'option s of VMAuthenticate leaves out the first question',
    'VMAuthenticate(,s)',
    knowsPin,
    passes('password', '7001', 'default'),
    { unprompted: '7001#' },
  ),
  auth('VMAuthenticate, then the mailbox', AUTH_ANY, keysMailbox('7001#'), opens(BOTH), {
    after: ['VoiceMailMain(${AUTH_MAILBOX}@${AUTH_CONTEXT},s)'],
  }),
];

const CALLERS = [
  row('the caller’s own mailbox', MAIN_OWN, knowsPin, opens('password'), { from: '7001' }),
  row('# alone means the caller’s mailbox', MAIN_ANY, keysMailbox('#'), opens(BOTH), { from: '7001' }),
  auth('# alone in VMAuthenticate', AUTH_ANY, keysMailbox('#'), passes(BOTH, '7001', 'default'), { from: '7001' }),
  row('the line’s mailbox wins over the caller’s', MAIN, knowsPin, opens('password'), { from: '7002' }),
  row('an outside caller keys a mailbox', MAIN_OWN, keysMailbox('7001#'), opens(BOTH), { from: '2025550143' }),
  row('an anonymous caller keys a mailbox', MAIN_OWN, keysMailbox('7001#'), opens(BOTH), { from: 'anonymous' }),
  row(
    'a withheld, asserted outside number keys a mailbox',
    MAIN_OWN,
    keysMailbox('7001#'),
    { ...opens(BOTH), at: { next: { callerId: '2025550144' } } },
    withheld('2025550144'),
  ),
  row('a withheld, asserted extension has its own mailbox', MAIN_OWN, knowsPin, opens('password'), withheld('7001')),
  row('a withheld, asserted extension keys # alone', MAIN_ANY, keysMailbox('#'), opens(BOTH), withheld('7001')),
  row('an inside phone with no mailbox keys one, where there is an a', MAIN_OWN, keysMailbox('7001#'), opens(BOTH), {
    has: ['a'],
  }),
  row(
    'a phone with no caller ID keys a mailbox',
    MAIN_OWN,
    keysMailbox('7001#'),
    { ...opens(BOTH), at: { next: { callerId: '' } } },
    { from: '', has: ['a'] },
  ),
  row('a phone with no caller ID keys # alone', MAIN_ANY, { mailbox: ['#'] }, shut('mailbox', 'next h'), { from: '' }),
  row('the mailbox of a diverted call', 'VoiceMailMain(${CALLERID(rdnis)})', knowsPin, opens('password'), {
    headers: ['Diversion: <sip:7001@127.0.0.1>'],
  }),
  setsContext(
    'default',
    row(
      'early media in VMAuthenticate is answered only after the PIN',
      AUTH,
      knowsPin,
      { ...shut('password', 'next h'), answered: 'after the keys' },
      { before: ['Progress()'], after: ['Answer()'] },
    ),
  ),
  setsContext(
    'default',
    row(
      'early media in VMAuthenticate is not answered by the right PIN',
      AUTH,
      knowsPin,
      { ...shut('password', 'next h'), answered: 'never: 603' },
      { before: ['Progress()'] },
    ),
  ),
  row(
    'VoiceMailMain answers early media',
    MAIN,
    knowsPin,
    { ...opens('password'), answered: 'before the keys' },
    { before: ['Progress()'] },
  ),
];

const SURROUNDINGS = [
  row('Exec', `Exec(${MAIN})`, knowsPin, opens('password')),
  row('TryExec of VoiceMailMain', `TryExec(${MAIN})`, knowsPin, {
    ...opens('password'),
    at: { next: { TRYSTATUS: 'SUCCESS' } },
  }),
  setsContext(
    'default',
    auth('TryExec of VMAuthenticate', `TryExec(${AUTH})`, knowsPin, {
      ...shut('password', 'next h'),
      at: { next: { TRYSTATUS: 'SUCCESS', AUTH_MAILBOX: '7001' } },
    }),
  ),
  row('ExecIf, true', `ExecIf($[1]?${MAIN}:VoiceMailMain(7002,s))`, knowsPin, opens('password')),
  row('ExecIf, false', `ExecIf($[0]?VoiceMailMain(7002,s):${MAIN})`, knowsPin, opens('password')),
  row('ExecIf, not taken', `ExecIf($[0]?${MAIN})`, {}, { ...shut('', 'next h'), answered: 'never: 603' }),
  row(
    'VoiceMailMain in a subroutine',
    'VoiceMailMain(${ARG1})',
    knowsPin,
    {
      ...opens('password'),
      went: 'next returned h',
      at: { next: { ARG1: '7001', ARG2: 's', ARGC: '2' }, returned: { ARG1: '', GOSUB_RETVAL: 'done' } },
    },
    { subroutine: '7001,s' },
  ),
  row(
    'a subroutine’s arguments do not show through',
    MAIN_ANY,
    keysMailbox('7001#'),
    { ...opens(BOTH), went: 'next returned h' },
    { subroutine: '7002,s' },
  ),
  auth(
    'VMAuthenticate in a subroutine',
    AUTH_ANY,
    keysMailbox('7001#'),
    {
      ...shut(BOTH, 'next returned h'),
      at: { next: { ARGC: '1', MINE: 'local' }, returned: { AUTH_MAILBOX: '7001', MINE: '' } },
    },
    { subroutine: 'one', before: ['Set(LOCAL(MINE)=local)'] },
  ),
  row(
    'GOSUB_RETVAL outlasts VoiceMailMain',
    MAIN,
    knowsPin,
    { ...opens('password'), at: { next: { GOSUB_RETVAL: 'a, "b"' } } },
    { before: ['Set(GOSUB_RETVAL=a, "b")'] },
  ),
  setsContext(
    'default',
    auth(
      'GOSUB_RETVAL and TRYSTATUS outlast VMAuthenticate',
      AUTH,
      knowsPin,
      { ...shut('password', 'next h'), at: { next: { GOSUB_RETVAL: 'mine', TRYSTATUS: 'NOAPP' } } },
      { before: ['Set(GOSUB_RETVAL=mine)', 'Set(TRYSTATUS=NOAPP)'] },
    ),
  ),
  row(
    'the next priority may use DB()',
    MAIN,
    knowsPin,
    { ...opens('password'), at: { next: { MINE: 'noted' } } },
    { after: ['Set(DB(site700/note)=noted)', 'Set(MINE=${DB(site700/note)})'] },
  ),
  row(
    'the mailbox’s language stays on the call',
    MAIN,
    knowsPin,
    { ...opens('password'), at: { next: { spoken: 'en_GB' } } },
    { options: 'language=en_GB' },
  ),
  row(
    'two sign-ins in one call',
    MAIN,
    { password: [RIGHT, RIGHT], 'vm-youhave': ['#', '#'] },
    opens('password password', '7001@default 7002@default'),
    { after: ['VoiceMailMain(7002)'] },
  ),
];

const HANG_UPS = [
  abandoned(
    row(
      'a hang-up leaves h the time limit',
      MAIN,
      {},
      { ...shut('password', 'h'), at: { h: { limit: 'kept' } } },
      { before: [limit(600)] },
    ),
  ),
  abandoned(row('a hang-up at the mailbox question', MAIN_ANY, {}, { ...shut('mailbox', 'h'), endedBy: 'caller' })),
  abandoned(row('a hang-up at the PIN', MAIN, {}, { ...shut('password', 'h') })),
  abandoned(
    row(
      'a hang-up after a wrong PIN',
      MAIN_ANY,
      { mailbox: ['7001#'], password: [WRONG] },
      shut(`${BOTH} mailbox`, 'h'),
    ),
  ),
  endsIn(
    { lastdata: '7001@default,s' },
    row('a hang-up in the mailbox', MAIN, hangsUpInside, {
      ...opens('password'),
      went: 'h',
    }),
  ),
  abandoned(
    row(
      'a hang-up at the PIN in a subroutine',
      MAIN,
      {},
      { ...shut('password', 'h'), at: { h: { CONTEXT: 'sub700', ARG1: 'one', ARGC: '2' } } },
      { subroutine: 'one,two' },
    ),
  ),
  endsIn(
    { lastdata: '7001@default,s' },
    row(
      'a hang-up in the mailbox in a subroutine',
      MAIN,
      hangsUpInside,
      { ...opens('password'), went: 'h', at: { h: { ARG1: 'one' } } },
      { subroutine: 'one,two' },
    ),
  ),
  abandoned(auth('a hang-up at the mailbox question of VMAuthenticate', AUTH_ANY, {}, shut('mailbox', 'h'))),
  abandoned(auth('a hang-up at the PIN of VMAuthenticate', AUTH, {}, { ...shut('password', 'h') })),
  abandoned(
    auth(
      'a hang-up under TryExec',
      `TryExec(${AUTH})`,
      {},
      { ...shut('password', 'h'), at: { h: { TRYSTATUS: 'FAILED' } } },
    ),
  ),
  abandoned(
    row(
      'a hang-up in early media',
      AUTH,
      {},
      { ...shut('password', 'h'), answered: 'never: 487', records: [{ disposition: 'FAILED' }] },
      { before: ['Progress()'] },
    ),
  ),
];

export const ROWS: Row[] = [
  ...WRONG_TRIES,
  ...TIME_LIMITS,
  ...WAYS_OUT,
  ...ARGUMENTS,
  ...CALLERS,
  ...SURROUNDINGS,
  ...HANG_UPS,
];

const wayOut = ({ line, plain, options = '' }: Row) =>
  [line.includes('VMAuthenticate'), line.startsWith('TryExec'), plain.opened !== '', plain.went, options].join();

/** One row for each way in which a call leaves vmgate: the last, as it is the shortest. Only that depends on the matcher. */
export const HAND_OVERS: Row[] = [...new Map(ROWS.map((each) => [wayOut(each), each])).values()];
