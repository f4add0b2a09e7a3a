import { mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { fromCell, toCell } from '../../src/bulk/cells.js';
import { readUsers } from '../../src/bulk/read.js';
import { ROOT, scratch } from '../support/command.js';

function read(files, spool?) {
  const folder = scratch();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  const { records, errors, warnings } = readUsers(join(folder, Object.keys(files)[0]), spool && join(folder, spool));
  const say = ({ file, line, message }) => `${file}:${line}: ${message}`.replaceAll(`${folder}/`, '');
  return {
    users: records.map(({ file, line, ...user }) => user),
    errors: errors.map(say),
    warnings: warnings.map(say),
  };
}

describe('CSV', () => {
  const clean = readFileSync(join(ROOT, 'test/fixtures/users.csv'), 'utf8');
  const separated = (by) => clean.replace('Example, Zoë', 'Zoë').replaceAll(',', by);

  test('the sample', () => {
    expect(read({ 'u.csv': clean })).toEqual({
      users: [
        {
          alias: 'zexample',
          firstName: 'Zoë',
          lastName: 'Example',
          extension: '0123',
          alternates: ['+12025550143'],
          pin: '058193',
        },
        { alias: 'ssample', firstName: 'Sam', lastName: 'Sample', extension: '2001', alternates: ['2101', '2201'] },
        { alias: 'poneil', firstName: 'Pat', lastName: "O'Neil", extension: '2002', pin: '612394' },
      ],
      errors: [],
      warnings: ['u.csv:1: these columns are ignored: DisplayName, ListInDirectory'],
    });
  });

  test.each(
    Object.entries({
      'a mark': `\uFEFF${clean}`,
      'UTF-16': iconv.encode(clean, 'utf16le', { addBOM: true }),
      'UTF-16, big end first and unmarked': iconv.encode(clean, 'utf16be'),
      'Windows-1252': iconv.encode(clean, 'windows-1252'),
      'decomposed accents': clean.normalize('NFD'),
      semicolons: separated(';'),
      tabs: separated('\t'),
      'sep=': `sep=~\n${separated('~')}`,
      'text formulas': clean.replace('0123', '="0123"').replace('058193', '"=""058193"""'),
      'spaced headings': clean
        .replace('FirstName', ' first name ')
        .replace('AlternateExtensions', 'ALTERNATE_EXTENSIONS'),
      'a title': `Users of the 5" rack, Extension list\n\n${clean}`,
      'empty rows': clean.replaceAll('\n', '\n,,,\n\n'),
      CRLF: clean.replaceAll('\n', '\r\n'),
      CR: clean.replaceAll('\n', '\r'),
    }),
  )('with %s reads the same', (_name, content) => {
    expect(read({ 'u.csv': content })).toMatchObject({ users: read({ 'u.csv': clean }).users, errors: [] });
  });

  test.each([
    'Display Name,User Extension,Secret,Context,Voicemail Status,Voicemail Password\nSam Sample,2001,x,internal,enabled,4826\nLobby,2002,x,internal,disable,',
    'context,mailbox,password,name\ndefault,2001,4826,Sam Sample',
    'ext;name;password;vmpwd\n2001;Sam Sample;x;4826',
    'Number,FirstName,LastName,AuthPassword,VMEnabled,VMPIN\n2001,Sam,Sample,x,1,4826\n2002,Lobby,,x,0,',
    ' mailbox | password | fullname\n---------+----------+---------\n 2001 | 4826 | Sam Sample\n(1 row)\n',
    'mailbox\tpassword\tfullname\temail\n2001\t4826\tSam Sample\tNULL',
  ])('another product’s layout %# gives the mailbox’s PIN, and never the phone’s password', (content) => {
    const { users, errors } = read({ 'u.csv': content });
    expect([users, errors]).toMatchObject([
      [{ extension: '2001', firstName: 'Sam', lastName: 'Sample', pin: '4826' }],
      [],
    ]);
    expect([users[0].password, users[0].context ?? 'default', users[0].email ?? null]).toEqual([
      undefined,
      'default',
      null,
    ]);
  });

  test('Windows-1252 is not Latin-1', () => {
    expect(read({ 'u.csv': iconv.encode('Extension,LastName\n1,O’Šaj', 'windows-1252') }).users[0].lastName).toBe(
      'O’Šaj',
    );
  });

  test.each(['', '\xef\xbb\xbf'])('a file may mix it with UTF-8, and is warned of (%#)', (mark) => {
    const bytes = Buffer.from(`${mark}Extension,LastName\n1,Zo\xc3\xab\n2,Zo\xeb`, 'latin1');
    const { users, warnings } = read({ 'u.csv': bytes });
    expect(users.map(({ lastName }) => lastName)).toEqual(['Zoë', 'Zoë']);
    expect(warnings).toEqual([expect.stringMatching(/3: this line is not UTF-8/)]);
  });

  test('%null% clears, and Junk draws no warning', () => {
    const { users, warnings } = read({
      'u.csv': 'junk,Extension,LastName,Email,AlternateExtensions\nx,1,%NULL%,%null%,%null%',
    });
    expect(users).toEqual([{ extension: '1', lastName: '', email: null, alternates: [] }]);
    expect(warnings).toEqual([]);
  });

  test('a stray quotation mark does not swallow the rows below, nor do two numbers become one', () => {
    const swallowing = read({ 'u.csv': 'Extension,PIN,LastName\n1,739154,"Sample\n2,582913,Jones\n3,907341,"Smith"' });
    expect(swallowing).toMatchObject({
      users: [],
      errors: [expect.stringContaining(':2: a quotation mark is not closed')],
    });
    const { users, errors } = read({
      'u.csv': 'Extension,AlternateExtensions\n1,"3001\n3002"\n2,3001 3002\n3,2025550143 2025550144',
    });
    expect(users).toEqual([{ extension: '1', alternates: ['3001', '3002'] }]);
    expect(errors).toEqual(Array(2).fill(expect.stringContaining('put | between')));
  });

  test('bad rows are named by line, without their PIN', () => {
    const rows = [
      'Extension,Junk,PIN',
      '1.2E+10,"two\nlines",',
      '',
      '2,,7.39154E+11',
      '3,Doe,Jo,739154',
      '4,,%null%',
      '2.001',
    ];
    const { errors } = read({ 'u.csv': rows.join('\n') });
    expect(errors).toEqual([
      expect.stringMatching(/^u.csv:2: a spreadsheet has turned Extension into a number \(1.2E\+10\)/),
      expect.stringMatching(/^u.csv:5: a spreadsheet has turned PIN/),
      expect.stringMatching(/^u.csv:6: it has more cells/),
      expect.stringMatching(/^u.csv:7: PIN cannot be cleared/),
      expect.stringMatching(/^u.csv:8: a spreadsheet has turned Extension/),
    ]);
    expect(errors.join()).not.toContain('39154');
  });

  test.each([
    ['', 'no row of headings'],
    ['2001,739154', 'no row of headings'],
    ['Extension,PIN,pin\n', 'two columns for PIN'],
    ['Extension,PIN\n1,2\n3,"739154\n', 'u.csv:3: a quotation mark is not closed'],
    ['PK\x03\x04', 'save it as CSV'],
    [`Extension\n${'1\n'.repeat(200_001)}`, 'over 200,000 rows'],
  ])('file %# is refused whole', (content, message) => {
    expect(() => read({ 'u.csv': content })).toThrow(message);
  });

  test('a file over 50 MB is refused unread', () => {
    const file = join(scratch(), 'big.csv');
    writeFileSync(file, '');
    truncateSync(file, 50 * 1024 * 1024 + 1);
    expect(() => readUsers(file)).toThrow('over 50 MB');
  });

  test('any text survives export, and never begins a formula of its own', () => {
    const text = fc.string({ unit: fc.constantFrom(...'=+-@\'"01aé (|.') }).map((each) => each.trim());
    fc.assert(
      fc.property(text, (value) => {
        expect(fromCell(toCell(value))).toBe(value);
        expect(toCell(value)).toMatch(/^(="[^"]*"$|[^=+\-@]|$)/);
      }),
      { seed: 8500, numRuns: 3000 },
    );
  });
});

describe('voicemail.conf', () => {
  const boxes = ({ users }) => users.map(({ extension, context, pin }) => `${extension}@${context}:${pin}`);

  test('includes, globs, templates, additions and comments', () => {
    const result = read({
      'voicemail.conf':
        '[shared](!)\n10 => 1,In Template\n[default]\n#include "boxes/*.conf"\n#tryinclude none.conf\n[sales](shared)\n[default](+)\n13=4,Semi\\;colon ;-- a ;-- b --; c --; ; d',
      'boxes/b.conf': '12 => 3\n#include voicemail.conf',
      'boxes/a.conf': ';----- a ruler, not a block\n11 => 2',
    });
    expect(boxes(result)).toEqual(['11@default:2', '12@default:3', '13@default:4', '10@sales:1']);
    expect(result.users[2].firstName).toBe('Semi;colon');
    expect(result).toMatchObject({ errors: [], warnings: [expect.stringMatching(/^boxes\/b.conf:2: .* a loop/)] });
  });

  test('a file goes on in its own section after an include', () => {
    const result = read({
      'voicemail.conf': '[default]\n#include a\n1 => 1\n#include b\n2 => 2',
      a: '[sales]\n3 => 3',
      b: '4 => 4\n[zonemessages]\nz=UTC',
    });
    expect(boxes(result)).toEqual(['1@default:1', '2@default:2', '3@sales:3', '4@sales:4']);
  });

  test('a missing include is an error, and neither a number in two contexts nor a name is', () => {
    const result = read({
      'voicemail.conf': '[a]\n1 => 739154\n#include gone.conf\n[b]\n1 => 882619\nsales => 612394',
    });
    expect(boxes(result)).toEqual(['1@a:739154', '1@b:882619', 'sales@b:612394']);
    expect(result.errors).toEqual([expect.stringContaining(':3: #include finds no file')]);
  });

  test('secret.conf wins where Asterisk would use it, and a spool that is missing is an error', () => {
    const files = {
      'voicemail.conf':
        '[general]\npasswordlocation=spooldir\n[default]\n1 => 11\n2 => 22\n3 => 33,,,,passwordlocation=voicemail.conf',
      'spool/voicemail/default/1/secret.conf': '[general]\npassword=-99',
      'spool/voicemail/default/3/secret.conf': '[general]\npassword=99',
    };
    expect(boxes(read(files, 'spool'))).toEqual(['1@default:99', '2@default:22', '3@default:33']);
    expect(read(files, 'elsewhere').errors).toEqual([
      expect.stringContaining('--spool'),
      expect.stringContaining('--spool'),
    ]);
  });

  test('includes stop at ten levels, as in Asterisk', () => {
    const chain = (levels) =>
      Object.fromEntries(
        Array.from({ length: levels }, (_, level) => [
          `${level}.conf`,
          `[default]\n${level} => 1\n#tryinclude ${level + 1}.conf`,
        ]),
      );
    expect(read(chain(10)).users).toHaveLength(10);
    expect(() => read(chain(11))).toThrow('nested more than 10 levels');
  });

  test('settings that have strayed into a context are skipped, and what a row cannot hold is cut down', () => {
    const lines = ['maxmsg=100', 'attach=yes', 'eastern=America/New_York|x', '1 => 11,Sam', '1 += \tSample'];
    lines.push(`2 => 22,${'N'.repeat(120)},Pat <pat@example.com>,a@example.com|b@example.com,say cid=yes|tz=eastern`);
    const { users, errors, warnings } = read({ 'voicemail.conf': `[default]\n${lines.join('\n')}` });
    expect(users).toMatchObject([
      { firstName: 'Sam', lastName: 'Sample' },
      { firstName: 'N'.repeat(100), email: 'pat@example.com', pager: 'a@example.com', options: 'tz=eastern' },
    ]);
    expect([errors.length, warnings.length]).toEqual([0, 6]);
  });

  test('what dials out or holds a secret is dropped, and a PIN that cannot be keyed is not kept', () => {
    const { users, warnings } = read({
      'voicemail.conf': '[default]\n1 => s3cret,A,root,,Dialout=all|imappassword=hunter2|tz=eastern',
    });
    expect(users[0]).toMatchObject({ options: 'tz=eastern', email: null, pin: undefined });
    expect(warnings).toHaveLength(4);
    expect(warnings.join()).not.toMatch(/s3cret|hunter2/);
  });
});
