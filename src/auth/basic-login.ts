/** The alias and password in an Authorization header (RFC 7617). Null if it has none. */
export function readBasicLogin(header = ''): { alias: string; secret: string } | null {
  const encoded = /^Basic +(\S+)$/i.exec(header)?.[1] ?? '';
  const [, alias, secret] = /^([^:\0]+):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString()) ?? [];
  return alias === undefined || secret === undefined ? null : { alias, secret };
}
