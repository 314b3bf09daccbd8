<!-- The first REGISTER with AKA (TS 34.229-1 A.1.1), in place of the step "register". -->
<recv request="REGISTER" optional="true" next="challenge">
  <action>
    <ereg search_in="hdr" header="Authorization:" start_line="true" regexp="username=&quot;001010123456789@ims.mnc001.mcc001.3gppnetwork.org&quot;" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Authorization:" start_line="true" regexp="[ ,]nonce=&quot;&quot;" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Authorization:" start_line="true" regexp="response=&quot;&quot;" check_it="true" assign_to="seen"/>
  </action>
</recv>
