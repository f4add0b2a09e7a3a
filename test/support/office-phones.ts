/** For `pjsip.conf`: lets any caller on loopback into the context `office`. */
export const officePhones = (sipPort) => `
[udp]
type = transport
bind = 127.0.0.1:${sipPort}

[anonymous]
type = endpoint
context = office
allow = !all,ulaw
media_address = 127.0.0.1
bind_rtp_to_media_address = yes
`;
