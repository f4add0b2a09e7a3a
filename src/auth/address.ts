import { isIPv6 } from 'node:net';

/** What failures from a network address are counted against. One IPv6 subscriber has a whole /64. */
export function sourceOfAddress(address: string): string {
  // Some proxies forward the port too.
  const plain = address
    .replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3')
    .replace(/^::ffff:(?=\d+\.)/i, '')
    .replace(/%.*/, '');
  if (!isIPv6(plain)) return plain.slice(0, 45);
  const [head = [], tail = []] = new URL(`http://[${plain}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return `${groups.slice(0, 4).join(':')}::/64`;
}

/** The host to connect to. A URL keeps an IPv6 address in brackets, which sockets do not take. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

export const isLoopback = (host: string): boolean => /^((::ffff:)?127(\.\d{1,3}){3}|\[?::1\]?|localhost)$/i.test(host);

/** True for a bare address, with no path or login, that is encrypted unless it is on loopback. */
export function isPrivateUrl(text: string, scheme: 'http' | 'imap'): boolean {
  if (!URL.canParse(text) || !/^\w+:\/\/[^/\\@?#]+\/?$/.test(text)) return false;
  const { protocol, hostname } = new URL(text);
  return protocol === `${scheme}s:` || (protocol === `${scheme}:` && isLoopback(hostname));
}
