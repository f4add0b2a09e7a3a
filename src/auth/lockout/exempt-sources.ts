import { BlockList, isIP } from 'node:net';
import { readCallerId } from '../../policy/caller-id.js';
import type { SiteSettings } from '../account.js';

interface Range {
  readonly address: string;
  readonly bits: number;
  readonly family: 'ipv4' | 'ipv6';
}

/** An IPv6 source is a whole /64, so no range is narrower than that. */
function readRange(text: string): Range | null {
  const [, address = '', bits = '128'] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const version = isIP(address);
  if (version === 0) return null;
  return { address, bits: Math.min(Number(bits), version === 4 ? 32 : 64), family: version === 4 ? 'ipv4' : 'ipv6' };
}

function contains({ address, bits, family }: Range, inner: Range): boolean {
  const list = new BlockList();
  list.addSubnet(address, bits, family);
  return family === inner.family && list.check(inner.address, family);
}

/** Whether `exempt_sources` names this calling number or address, or a range that holds the address. */
export function isExempt(source: string, settings: Pick<SiteSettings, 'exemptSources' | 'countryCode'>): boolean {
  const address = readRange(source);
  return settings.exemptSources.some((entry) => {
    const range = readRange(entry);
    if (range) return address !== null && contains(range, address);
    return entry === source || readCallerId(entry, settings.countryCode)?.canonical === source;
  });
}
