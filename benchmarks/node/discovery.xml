<!-- For the rig. A process that misses the first few announcements would wait 3 s for another. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="eager" is_default_profile="true">
    <rtps><builtin><discovery_config><initialAnnouncements>
      <count>30</count>
    </initialAnnouncements></discovery_config></builtin></rtps>
  </participant>
</profiles>
