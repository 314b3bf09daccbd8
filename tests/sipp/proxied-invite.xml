<!-- The INVITE as a record-routing proxy passes it on. -->
<recv request="INVITE" next="call">
  <action>
    <ereg search_in="msg" regexp="^INVITE {urn} SIP/2.0" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Record-Route:" start_line="true" regexp="&lt;sip:127.0.0.1:{port};[^&gt;]*lr[^&gt;]*&gt;" check_it="true" assign_to="route"/>
    <ereg search_in="hdr" header="From:" start_line="true" regexp="&lt;.+" check_it="true" assign_to="from"/>
    <ereg search_in="hdr" header="Contact:" start_line="true" regexp="&lt;(sip:[^&gt;]+)&gt;" check_it="true" assign_to="seen,contact"/>
    <ereg search_in="hdr" header="Call-Info:" start_line="true" regexp="&lt;cid:([^&gt;]+)&gt;" check_it="true" assign_to="seen,msd"/>
    <ereg search_in="body" regexp="a=rtpmap:([0-9]+) AMR/8000" check_it="true" assign_to="seen,amr"/>
  </action>
</recv>
