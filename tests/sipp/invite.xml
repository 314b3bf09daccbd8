<!-- The INVITE of TS 24.229 5.1.6.11.2 and TS 34.229-1 A.2.1. SIPp reads no further than the first
     zero byte of the MSD, so the MSD itself is checked in the capture. -->
<recv request="INVITE" next="call">
  <action>
    <ereg search_in="msg" regexp="^INVITE {urn} SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Via:" start_line="true" regexp="^ *(SIP/2.0/{TRANSPORT} [^;]+:[0-9]+;branch=z9hG4bK.+)$" check_it="true" assign_to="seen,via"/>
    <ereg search_in="hdr" header="Route:" start_line="true" regexp="^ *&lt;sip:[^&gt;]+:{port};lr&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Max-Forwards:" start_line="true" regexp="^ *[1-9]" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="From:" start_line="true" regexp="^ *({identity};tag=.+)$" check_it="true" assign_to="seen,from"/>
    <ereg search_in="hdr" header="To:" start_line="true" regexp="^ *&lt;{urn}&gt;$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="CSeq:" start_line="true" regexp="^ *([0-9]+) INVITE$" check_it="true" assign_to="seen,cseq"/>
    <ereg search_in="hdr" header="Contact:" start_line="true" regexp="&lt;(sip:[^&gt;]+)&gt;" check_it="true" assign_to="seen,contact"/>
    <ereg search_in="hdr" header="Supported:" start_line="true" regexp="100rel" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Allow:" start_line="true" regexp="INFO" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Accept:" start_line="true" regexp="application/sdp" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Accept:" start_line="true" regexp="application/3gpp-ims[+]xml" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Accept:" start_line="true" regexp="{accept_type}" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Recv-Info:" start_line="true" regexp="^ *{package}$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Call-Info:" start_line="true" regexp="^ *&lt;cid:([^&gt;]+)&gt;;purpose={package}$" check_it="true" assign_to="seen,msd"/>
    <ereg search_in="hdr" header="Geolocation-Routing:" start_line="true" regexp="^ *yes$" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Content-Type:" start_line="true" regexp="^ *multipart/mixed; *boundary=" check_it="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Security-Verify:|sec-agree" check_it_inverse="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Call-Info: &lt;cid:([^&gt;]+)&gt;.*Content-Type: {msd_type}[[:space:]]+Content-ID: &lt;\1&gt;[[:space:]]+Content-Disposition: by-reference;handling=optional" check_it="true" assign_to="seen"/>
    <ereg search_in="msg" regexp="Geolocation: &lt;cid:([^&gt;]+)&gt;.*Content-Type: application/pidf[+]xml[[:space:]]+Content-ID: &lt;\1&gt;" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="pos&gt;48.85840* 2.29450*&lt;" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="usage-rules" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="Content-Type: application/sdp[[:space:]]+v=0[[:space:]]+o=.*s=.*c=IN IP.*t=0 0.*m=audio [1-9][0-9]* RTP/AVP[ 0-9]+[[:space:]]+b=AS:" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="a=rtpmap:([0-9]+) AMR/8000" check_it="true" assign_to="seen,amr"/>
  </action>
</recv>
<Reference variables="via,from,cseq,contact,msd,amr"/>
