import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, isListening } from '../../src/programs/ports.js';
import { run, withArguments } from '../../src/programs/program.js';
import { Service } from '../../src/programs/service.js';
import { certificate } from './certificate.js';
import { scratch } from './command.js';
import { findSlapd } from './programs.js';

const BASE = 'dc=example,dc=com';
/** Active Directory's attributes, and those of OpenLDAP's password policy, as plain ones that a test can set. */
const STANDING = ['userAccountControl', 'accountExpires', 'pwdAccountLockedTime', 'pwdEndTime'].map(
  (name, index) => `attributetype ( 2.999.${index} NAME '${name}' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )`,
);

/** A real slapd that insists on TLS and, as Active Directory does, answers a bind with no password with success. */
export async function startSlapd(stack, people, { cert, key } = certificate(), limits = 'size=500') {
  const { program, schemas } = await findSlapd();
  const [folder, plain, secure] = [scratch(), await freePort(), await freePort()];
  const config = join(folder, 'slapd.conf');
  mkdirSync(join(folder, 'data'));
  const lines = [
    ...['core', 'cosine', 'inetorgperson'].map((name) => `include ${schemas}/${name}.schema`),
    ...STANDING,
    `sizelimit ${limits}`,
    ...[`TLSCertificateFile ${cert}`, `TLSCertificateKeyFile ${key}`, 'security tls=1', 'allow bind_anon_dn'],
    ...[
      'database ldif',
      `suffix ${BASE}`,
      `directory ${folder}/data`,
      'access to attrs=userPassword by * auth',
      'access to * by users write',
    ],
  ];
  writeFileSync(config, `${lines.join('\n')}\n`);
  const person = ([uid, password], index) =>
    `dn: cn=p${index},${BASE}\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\ncn: p${index}\nsn: p\nuid: ${uid}\nuserPassword:: ${Buffer.from(password).toString('base64')}\n`;
  const entries = [
    `dn: ${BASE}\nobjectClass: domain\ndc: example\n`,
    ...[['reader', 'reading-only'], ...people].map(person),
  ];
  writeFileSync(join(folder, 'people.ldif'), entries.join('\n'));
  await run(withArguments(program, '-T', 'add', '-f', config, '-l', join(folder, 'people.ldif')));

  const listen = `ldap://127.0.0.1:${plain} ldaps://127.0.0.1:${secure}`;
  const service = new Service({
    name: 'slapd',
    program: withArguments(program, '-d', '0', '-f', config, '-h', listen),
    logFile: join(folder, 'log'),
    isReady: () => isListening(secure),
  });
  await stack.run(service);
  const settings = {
    LDAP_URL: `ldaps://127.0.0.1:${secure}`,
    LDAP_BASE_DN: BASE,
    LDAP_BIND_DN: `cn=p0,${BASE}`,
    LDAP_BIND_PASSWORD: 'reading-only',
    LDAP_CA_FILE: cert,
  };
  return { service, settings, startTlsUrl: `ldap://127.0.0.1:${plain}` };
}
